// The wires between the RP2040 and the W5500, as on a W5500-EVB-Pico, and the ways in which they fail.

const PIN_CS = 17, PIN_RESET = 20, PIN_INT = 21;

export class Wiring {
  /** How many of the next falling edges of INT the RP2040 misses. */
  edgesToLose = 0;
  /** Above this SPI clock, bytes from the chip arrive one bit late, as over long wires. */
  fastestHz = Infinity;
  #interruptWired = true;
  #stuckByte = 0;
  #stuckUntil = 0;

  constructor(mcu, clock, chip, lowState) {
    Object.assign(this, { mcu, clock, chip });
    const spi = mcu.spi[0];
    let selected = false, reply = 0;
    const byteDone = clock.createAlarm(() => spi.completeTransmit(reply));
    spi.onTransmit = (byte) => {
      const hz = spi.clockFrequency;
      reply = selected ? chip.exchange(byte) : 0xff;
      if (hz > this.fastestHz) reply >>= 1;
      if (clock.nanos < this.#stuckUntil) reply = this.#stuckByte;
      byteDone.schedule(8e9 / hz);
    };
    mcu.gpio[PIN_CS].addListener((state) => {
      selected = state === lowState;
      mcu.gpio[PIN_CS].setInputValue(!selected); // an output reads back, which rp2040js leaves out
      if (selected) chip.select();
    });
    mcu.gpio[PIN_RESET].addListener((state) => {
      if (state === lowState) chip.reset();
    });
    chip.onInterruptPin = (level) => this.#driveInterrupt(level);
    mcu.gpio[PIN_INT].setInputValue(true);
  }

  /** For `ms` of board time every byte read is `byte`. The chip still hears what is written. */
  stickBus(byte, ms) {
    this.#stuckByte = byte;
    this.#stuckUntil = this.clock.nanos + ms * 1e6;
  }

  wireInterrupt(wired) {
    this.#interruptWired = wired;
    this.#driveInterrupt(this.chip.pinLevel);
  }

  #driveInterrupt(level) {
    const pin = this.mcu.gpio[PIN_INT];
    if (!level && this.#interruptWired && this.edgesToLose > 0) {
      this.edgesToLose--;
      pin.rawInputValue = false; // the level changes, but no interrupt is raised
    } else {
      pin.setInputValue(level || !this.#interruptWired);
    }
  }
}
