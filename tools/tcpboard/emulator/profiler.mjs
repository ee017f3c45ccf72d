// Counts the core's cycles by Python function, and by address. bench/profile.py puts names to them.

const OUTSIDE = 0;
const RAM = 0x20000000;

export class Profiler {
  #frames = []; // the calls that are under way, innermost last
  #functions = new Map();
  #addresses = new Map();
  #current = this.#totals(OUTSIDE);

  /** `entries` are the firmware's routines that call a Python function, whose object is their first argument,
   * and the functions in RAM that the build's own code calls directly. */
  constructor(core, entries) {
    this.core = core;
    this.entries = new Set(entries);
  }

  /** After each instruction: the one at `address` took `cycles`, of which `stall` went to the flash cache. */
  count(address, cycles, stall) {
    this.#current.cycles += cycles;
    this.#current.stall += stall;
    this.#addresses.set(address, (this.#addresses.get(address) ?? 0) + cycles);
    const { PC, SP, LR, registers } = this.core;
    // A call ends when it returns, or when an exception unwinds the stack past it.
    for (let top; (top = this.#frames.at(-1)) && (SP > top.SP || (SP === top.SP && PC === top.returnTo)); ) {
      this.#current = this.#frames.pop().caller;
    }
    if (this.entries.has(PC)) {
      this.#frames.push({ SP, returnTo: LR & ~1, caller: this.#current });
      this.#current = this.#totals(PC >= RAM ? PC : registers[0]);
      this.#current.calls++;
    }
  }

  #totals(object) {
    if (!this.#functions.has(object)) this.#functions.set(object, { calls: 0, cycles: 0, stall: 0 });
    return this.#functions.get(object);
  }

  report() {
    return { functions: [...this.#functions], addresses: [...this.#addresses] };
  }
}
