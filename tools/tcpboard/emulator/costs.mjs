// Time that an RP2040 spends and rp2040js leaves out. docs/performance.md has the sources.

const XIP_REGION = 0x10;
const LINE_SHIFT = 3, SETS = 1024, EMPTY = -1; // 16 KiB, in two ways of 8-byte lines
const MISS_CYCLES = 50;
const UNPACED = 0x3f; // TREQ_SEL
const SPI_PHASE = 0x80;

/** The cache through which the core reads flash. `stall` grows with each miss, and whoever runs the core takes it. */
export class FlashCache {
  stall = 0;
  misses = 0;
  #lines = new Int32Array(2 * SETS).fill(EMPTY);
  #victims = new Uint8Array(SETS); // the way of each set that was used longer ago

  constructor(mcu) {
    const { core } = mcu;
    core.readUint8 = (address) => mcu.readUint8(this.#fetch(address));
    core.readUint16 = (address) => mcu.readUint16(this.#fetch(address));
    core.readUint32 = (address) => mcu.readUint32(this.#fetch(address));
  }

  #fetch(address) {
    if (address >>> 24 !== XIP_REGION) return address;
    const line = address >>> LINE_SHIFT, set = line % SETS;
    let way = this.#lines[2 * set] === line ? 0 : 1;
    if (this.#lines[2 * set + way] !== line) {
      way = this.#victims[set];
      this.#lines[2 * set + way] = line;
      this.stall += MISS_CYCLES;
      this.misses++;
    }
    this.#victims[set] = 1 - way;
    return address;
  }
}

/** A DMA channel that waits for no peripheral moves one item in each cycle, not all of them at once. */
export function timeDmaCopies(mcu) {
  for (const channel of mcu.dma.channels) {
    const { scheduleTransfer } = Object.getPrototypeOf(channel);
    channel.scheduleTransfer = function () {
      if (this.treq === UNPACED) this.transferAlarm.schedule(1e9 / mcu.clkSys);
      else scheduleTransfer.call(this);
    };
  }
}

/** With a clock phase of 0, the controller rests for a clock and a half between bytes. */
export function spiByteNanos(spi) {
  const gap = spi.control0 & SPI_PHASE ? 0 : 1.5;
  return ((8 + gap) * 1e9) / spi.clockFrequency;
}
