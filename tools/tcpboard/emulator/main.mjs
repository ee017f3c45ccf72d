// An emulated W5500-EVB-Pico. board.py starts it, and passes non-blocking descriptors for the
// serial port (a pty), the cable (a TAP device) and a pipe of control words, one a line.
// Standard output carries a line of JSON once the board is up, and one in answer to each word.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { Cable } from './cable.mjs';
import { FlashCache, timeDmaCopies } from './costs.mjs';
import { Profiler } from './profiler.mjs';
import { ClockSinceReset, prepare, watchForReset } from './rp2040.mjs';
import { W5500 } from './w5500.mjs';
import { Wiring } from './wiring.mjs';

const SLICE_NANOS = 100e3; // the TAP is read once a slice
const SLICES_PER_SERIAL_POLL = 8;
const SERIAL_BACKLOG = 65536, SERIAL_CHUNK = 256;

const config = JSON.parse(process.argv[2]);
const { RP2040, Simulator, USBCDC, GPIOPinState } = createRequire(config.modules + '/')('rp2040js');
const { clock } = new Simulator();
const answer = (value) => fs.writeFileSync(1, JSON.stringify(value) + '\n');

const chip = new W5500(clock);
const wiring = new Wiring(clock, chip, GPIOPinState.Low);
const toChip = new Cable(clock, 2 * config.seed + 1, (frame) => chip.receive(frame));
const toKernel = new Cable(clock, 2 * config.seed + 2, (frame) => writeNow(config.tapFd, frame));
chip.onFrame = (frame) => toKernel.send(frame);

let mcu, cache, usb, profiler = null, resetIsDue = false, resets = 0, announced = false;
let serialUp = false, serialOutput = Buffer.alloc(0), controlInput = '', idleNanos = 0;

/** Start a new RP2040. After a reset it has the last one's flash, and the W5500 is as that one left it. */
function boot(flash, earlier) {
  earlier?.clock.stop();
  mcu = new RP2040(new ClockSinceReset(clock));
  prepare(mcu, fs.readFileSync(config.bootrom), flash, (why) => {
    fs.writeSync(2, `the emulated board cannot go on: ${why}\n`);
    process.exit(70);
  });
  watchForReset(mcu, earlier, () => (resetIsDue = true));
  cache = new FlashCache(mcu);
  timeDmaCopies(mcu);
  wiring.connect(mcu);
  usb = new USBCDC(mcu.usbCtrl);
  resetIsDue = serialUp = false;
  usb.onSerialData = (data) => (serialOutput = Buffer.concat([serialOutput, data]).subarray(-SERIAL_BACKLOG));
  usb.onDeviceConnected = () => {
    serialUp = true;
    if (!announced) answer(counts());
    announced = true;
  };
}

boot(fs.readFileSync(config.flash));

// control_words.py documents these words, and checks their arguments.
const CONTROL_WORDS = {
  'counts': () => {},
  'unplug': () => (chip.link = false),
  'plug': () => (chip.link = true),
  'loss': (share) => (toChip.loss = toKernel.loss = share),
  'delay': (ms) => (toChip.delayMs = toKernel.delayMs = ms),
  'reset': () => (resetIsDue = true),
  'brownout': () => chip.reset(),
  'wrong-length': (length) => (chip.wrongLength = length),
  'lose-send-ok': (count) => (chip.sendOksToLose = count),
  'hang-send': () => (chip.hangNextSend = true),
  'lose-edge': (count) => (wiring.edgesToLose = count),
  'cut-int': () => wiring.wireInterrupt(false),
  'wire-int': () => wiring.wireInterrupt(true),
  'bus-zeros': (ms) => wiring.stickBus(0x00, ms),
  'bus-ones': (ms) => wiring.stickBus(0xff, ms),
  'bus-limit': (hz) => (wiring.fastestHz = hz),
  'slow-reset': (ms) => (chip.wakingMs = ms),
  'mode-0-only': () => (wiring.carriesMode3 = false),
  'overrun': (bytes) => (wiring.overrunAt = bytes),
};

// For board.py alone. What they return is the answer.
const QUERIES = {
  'begin-profile': (...entries) => ((profiler = new Profiler(mcu.core, entries)), counts()),
  'end-profile': () => {
    const report = profiler.report();
    profiler = null;
    return { ...counts(), ...report, core_hz: mcu.clkSys };
  },
};

function counts() {
  const times = { board_ms: clock.nanos / 1e6, idle_ms: idleNanos / 1e6 };
  const spi = { spi_hz: mcu.spi[0].clockFrequency, spi_mode: wiring.mode, longest_select_ms: wiring.longestSelectMs };
  return { ...chip.counts, ...times, ...spi, flash_misses: cache.misses, resets };
}

const scratch = Buffer.alloc(2048);

/** The bytes that are waiting (in `scratch`, and none at the end of the file), or null. */
function readNow(fd, limit = scratch.length) {
  try {
    return scratch.subarray(0, fs.readSync(fd, scratch, 0, limit, null));
  } catch (error) {
    if (error.code === 'EAGAIN' || error.code === 'EIO') return null;
    throw error;
  }
}

/** How many bytes were taken: none when the TAP is down or nobody reads the serial port. */
function writeNow(fd, data) {
  try {
    return fs.writeSync(fd, data);
  } catch {
    return 0;
  }
}

function exchangeSerial() {
  if (serialUp && usb.txFIFO.empty) {
    for (const byte of readNow(config.serialFd, SERIAL_CHUNK) ?? []) usb.sendSerialByte(byte);
  }
  if (serialOutput.length) serialOutput = serialOutput.subarray(writeNow(config.serialFd, serialOutput));
}

function obeyControlWords() {
  const input = readNow(config.controlFd);
  if (!input) return;
  if (!input.length) process.exit(0); // whoever started the board has gone
  const lines = (controlInput + input.toString('latin1')).split('\n');
  controlInput = lines.pop();
  for (const [word, ...values] of lines.map((line) => line.split(' '))) {
    CONTROL_WORDS[word]?.(Number(values[0]));
    answer(QUERIES[word]?.(...values.map(Number)) ?? counts());
  }
}

function runSlice() {
  const { core } = mcu, end = clock.nanos + SLICE_NANOS, cycleNanos = 1e9 / mcu.clkSys;
  while (clock.nanos < end) {
    if (core.waiting) {
      const nanos = Math.min(clock.nextAlarm ? clock.nanosToNextAlarm : Infinity, end - clock.nanos + 1);
      idleNanos += nanos;
      clock.tick(nanos);
    } else {
      const address = core.PC;
      const cycles = core.executeInstruction() + cache.stall;
      profiler?.count(address, cycles, cache.stall);
      cache.stall = 0;
      clock.tick(cycles * cycleNanos);
    }
  }
}

const sleeper = new Int32Array(new SharedArrayBuffer(4));
let wallAtZero = performance.now();

/** Board time never runs ahead of the host's, and never races to catch up. */
function keepPace() {
  const aheadMs = clock.nanos / 1e6 - (performance.now() - wallAtZero);
  if (aheadMs > 0.1) Atomics.wait(sleeper, 0, 0, aheadMs);
  else if (aheadMs < 0) wallAtZero -= aheadMs;
}

Error.stackTraceLimit = 0; // EAGAIN is the common case, and a stack trace is dear
for (let slice = 0; ; slice++) {
  runSlice();
  if (resetIsDue) {
    resets++;
    boot(mcu.flash, mcu);
  }
  for (let frame; (frame = readNow(config.tapFd))?.length; ) toChip.send(Buffer.from(frame));
  if (slice % SLICES_PER_SERIAL_POLL === 0) {
    exchangeSerial();
    obeyControlWords();
  }
  keepPace();
}
