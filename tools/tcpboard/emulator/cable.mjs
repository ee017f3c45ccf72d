// One direction of a 100 Mbit/s Ethernet cable, with delay and seeded loss.

/** Nanoseconds that a frame occupies the wire, with preamble, FCS and gap. */
export const wireNanos = (length) => (Math.max(length, 60) + 24) * 80;

export class Cable {
  loss = 0;
  delayMs = 0;
  #freeAt = 0;

  constructor(clock, seed, deliver) {
    Object.assign(this, { clock, seed, deliver });
  }

  send(frame) {
    if (this.#random() < this.loss) return;
    const now = this.clock.nanos;
    this.#freeAt = Math.max(this.#freeAt, now) + wireNanos(frame.length);
    this.clock.createAlarm(() => this.deliver(frame)).schedule(this.#freeAt - now + this.delayMs * 1e6);
  }

  #random() {
    this.seed = (Math.imul(this.seed, 1664525) + 1013904223) >>> 0;
    return this.seed / 2 ** 32;
  }
}
