// The wires between the RP2040 and the W5500, as on a W5500-EVB-Pico, and the ways in which they fail.
import { spiByteNanos } from './costs.mjs';

const PIN_CS = 17, PIN_RESET = 20, PIN_INT = 21;
const SPI_POLARITY = 0x40, SPI_PHASE = 0x80;

export class Wiring {
  /** How many of the next falling edges of INT the RP2040 misses. */
  edgesToLose = 0;
  /** Above this SPI clock, bytes from the chip arrive one bit late, as over long wires. */
  fastestHz = Infinity;
  /** False for a board on which the chip does not answer in SPI mode 3. */
  carriesMode3 = true;
  /** The receive FIFO loses this byte of the next transfer that is so long, as when DMA is held up. 0 for none. */
  overrunAt = 0;
  longestSelectMs = 0;
  #interruptWired = true;
  #stuckByte = 0;
  #stuckUntil = 0;

  constructor(clock, chip, lowState) {
    Object.assign(this, { clock, chip, lowState });
  }

  connect(mcu) {
    this.mcu = mcu;
    const { clock, chip, lowState } = this, spi = mcu.spi[0];
    let selected = false, reply = 0, position = 0, selectedAt = 0;
    const byteDone = mcu.clock.createAlarm(() => {
      const lost = selected && ++position === this.overrunAt;
      if (lost) this.overrunAt = 0;
      if (lost) spi.rxFIFO.push = () => {};
      spi.completeTransmit(reply);
      if (lost) delete spi.rxFIFO.push;
    });
    spi.onTransmit = (byte) => {
      const heard = selected && (this.mode === 0 || (this.mode === 3 && this.carriesMode3));
      reply = heard ? chip.exchange(byte, spi.clockFrequency) : 0xff;
      if (spi.clockFrequency > this.fastestHz) reply >>= 1;
      if (clock.nanos < this.#stuckUntil) reply = this.#stuckByte;
      byteDone.schedule(spiByteNanos(spi));
    };
    mcu.gpio[PIN_CS].addListener((state) => {
      if (selected) this.longestSelectMs = Math.max(this.longestSelectMs, (clock.nanos - selectedAt) / 1e6);
      selectedAt = clock.nanos;
      selected = state === lowState;
      mcu.gpio[PIN_CS].setInputValue(!selected); // an output reads back, which rp2040js leaves out
      position = 0;
      if (selected) chip.select();
    });
    let inReset = false;
    mcu.gpio[PIN_RESET].addListener((state) => {
      if (state === lowState || inReset) chip.reset(); // it wakes from when the pin is let go
      inReset = state === lowState;
    });
    chip.onInterruptPin = (level) => this.#driveInterrupt(level);
    mcu.gpio[PIN_INT].setInputValue(chip.pinLevel || !this.#interruptWired);
  }

  get mode() {
    const { control0 } = this.mcu.spi[0];
    return (control0 & SPI_POLARITY ? 2 : 0) + (control0 & SPI_PHASE ? 1 : 0);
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
