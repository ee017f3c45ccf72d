// An RP2040 from rp2040js, with the parts added that MicroPython needs and rp2040js leaves out.

const FLASH_START = 0x10000000;
const ROM_FUNCTION_TABLE = 0x14;
const BKPT = 0xbe00, BX_LR = 0x4770, OUR_BREAKPOINT = 0x80;
const SIO_FIFO_ST = 0x50, SIO_FIFO_RD = 0x58, FIFO_VALID_AND_READY = 3;
const DRAINING_NANOS = 10e3, DRAINING_READS = 20;
const ROSC = 0x40060, ROSC_RANDOMBIT = 0x1c;
const WATCHDOG = 0x40058;

/** An RP2040's view of the board's clock: it counts from the last reset, and its alarms end with the next. */
export class ClockSinceReset {
  #alarms = [];

  constructor(clock) {
    this.clock = clock;
    this.began = clock.nanos;
  }

  get nanos() {
    return this.clock.nanos - this.began;
  }

  createAlarm(callback) {
    this.#alarms.push(this.clock.createAlarm(callback));
    return this.#alarms.at(-1);
  }

  stop() {
    for (const alarm of this.#alarms) alarm.cancel();
  }
}

/** machine.reset() goes through the watchdog too. Its registers tell the next start why there was one. */
export function watchForReset(mcu, earlier, onReset) {
  const watchdog = mcu.peripherals[WATCHDOG], last = earlier?.peripherals[WATCHDOG];
  if (last?.hasFired) Object.assign(watchdog, { reason: last.reason, scratchData: last.scratchData });
  watchdog.onWatchdogTrigger = () => {
    watchdog.hasFired = true;
    watchdog.alarm.enable = false; // or it would fire again and again, with no time between
    onReset();
  };
}

/** Load the boot ROM and flash into `mcu`, ready to run. `onCrash` gets a description, and must not return. */
export function prepare(mcu, bootrom, flash, onCrash) {
  const crash = (why) => onCrash(`${why}; called from ${returnAddresses(mcu).join(' ')}`);
  mcu.loadBootrom(new Uint32Array(bootrom.buffer, bootrom.byteOffset, bootrom.length / 4));
  mcu.flash.set(flash);
  makeFlashWritable(mcu, crash);
  crashOnUnalignedAccess(mcu, crash);
  standInForSecondCore(mcu, onCrash);
  mcu.logger = {
    debug() {},
    warn() {},
    info(_, message) {
      if (message === 'SEV') mcu.core.eventRegistered = true; // rp2040js only logs this instruction
    },
    error(_, message) {
      if (message.includes('aligned')) crash(message); // how rp2040js reports an unaligned 32-bit read
    },
  };
  mcu.peripherals[ROSC].readUint32 = (offset) => (offset === ROSC_RANDOMBIT ? +(Math.random() < 0.5) : 0xffffffff);
  mcu.core.PC = FLASH_START;
}

/** Replace the boot ROM's flash functions with breakpoints, and do their work here. */
function makeFlashWritable(mcu, crash) {
  const rom = new Uint16Array(mcu.bootrom.buffer), r = mcu.core.registers;
  const nothing = () => {};
  const functions = {
    RE: () => mcu.flash.fill(0xff, r[0], r[0] + r[1]), // flash_range_erase
    RP: () => { // flash_range_program
      for (let i = 0; i < r[2]; i++) mcu.flash[r[0] + i] &= mcu.readUint8(r[1] + i);
    },
    IF: nothing, EX: nothing, FC: nothing, CX: nothing, // leaving and entering execute-in-place
  };
  const codes = Object.keys(functions);
  for (let entry = rom[ROM_FUNCTION_TABLE / 2] / 2; rom[entry]; entry += 2) {
    const index = codes.indexOf(String.fromCharCode(rom[entry] & 0xff, rom[entry] >> 8));
    if (index >= 0) rom.set([BKPT | OUR_BREAKPOINT | index, BX_LR], rom[entry + 1] >> 1);
  }
  mcu.onBreak = (code) => {
    if (code & OUR_BREAKPOINT) functions[codes[code & ~OUR_BREAKPOINT]]();
    else crash(`breakpoint at ${mcu.core.PC.toString(16)}`);
  };
}

/** An unaligned access is a HardFault on a Cortex-M0+. */
function crashOnUnalignedAccess(mcu, crash) {
  for (const [name, mask] of [['readUint16', 1], ['writeUint16', 1], ['writeUint32', 3]]) {
    const access = mcu[name].bind(mcu);
    mcu[name] = (address, value) =>
      address & mask ? crash(`unaligned ${name} at ${address.toString(16)}`) : access(address, value);
  }
}

/** A soft reset waits for the second core's "I am reset" word on the FIFO. Only starting that core reads on and on. */
function standInForSecondCore(mcu, stop) {
  const read = mcu.sio.readUint32.bind(mcu.sio);
  let inARow = 0, readAt = -Infinity;
  mcu.sio.readUint32 = (offset) => {
    if (offset === SIO_FIFO_ST) return FIFO_VALID_AND_READY;
    if (offset !== SIO_FIFO_RD) return read(offset);
    inARow = mcu.clock.nanos - readAt < DRAINING_NANOS ? inARow + 1 : 0;
    readAt = mcu.clock.nanos;
    if (inARow === DRAINING_READS) stop('the program started a thread, and the second core is not emulated');
    return 0;
  };
}

/** The words near the top of the stack that look like Thumb addresses in flash. */
function returnAddresses(mcu) {
  const stack = Array.from({ length: 32 }, (_, i) => mcu.readUint32(mcu.core.SP + 4 * i));
  return [mcu.core.LR, ...stack].filter((word) => word >>> 24 === 0x10 && word & 1).map((word) => word.toString(16));
}
