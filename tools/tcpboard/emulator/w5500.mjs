// A W5500 as its SPI bus sees it: socket 0 in MACRAW mode, after datasheet 1.1.
// Hardware TCP and UDP sockets are not modelled.
import { wireNanos } from './cable.mjs';

const MR = 0x00, SHAR = 0x09, SIR = 0x17, SIMR = 0x18, RTR = 0x19, PHYCFGR = 0x2e, VERSIONR = 0x39;
const Sn_MR = 0x00, Sn_CR = 0x01, Sn_IR = 0x02, Sn_SR = 0x03, Sn_RXBUF_SIZE = 0x1e, Sn_TXBUF_SIZE = 0x1f;
const Sn_TX_FSR = 0x20, Sn_TX_RD = 0x22, Sn_TX_WR = 0x24, Sn_RX_RSR = 0x26, Sn_RX_RD = 0x28, Sn_RX_WR = 0x2a;
const Sn_IMR = 0x2c;
const OPEN = 0x01, CLOSE = 0x10, SEND = 0x20, RECV = 0x40;
const IR_RECV = 0x04, IR_SEND_OK = 0x10;
const MODE_MACRAW = 0x04, SOCK_MACRAW = 0x42;
const COMMON_BLOCK = 0, SOCKET_0_BLOCK = 1, TX_BLOCK = 2, RX_BLOCK = 3, CONTROL_WRITE = 4;
const MFEN = 0x80, BCASTB = 0x40, MMB = 0x20, MIP6B = 0x10;
const FASTEST_HZ = 33.34e6; // that the datasheet guarantees, in section 5.5.4

const isSocketRegisters = (block) => (block & 3) === 1;

export class W5500 {
  onFrame = () => {};
  onInterruptPin = () => {};
  link = true;
  counts = { frames_in: 0, frames_out: 0, overflow_drops: 0, spi_bytes: 0, spi_transactions: 0, misuse: {} };

  /** Faults: the length header of the next frame received, or null for the right one. */
  wrongLength = null;
  /** So many frames go out without raising SEND_OK. */
  sendOksToLose = 0;
  /** The next SEND never ends, until the socket is closed or the chip is reset. */
  hangNextSend = false;
  /** After a reset, the chip hears nothing and reads as zeros for so long. */
  wakingMs = 0;

  constructor(clock) {
    this.clock = clock;
    this.sendDone = clock.createAlarm(() => this.#finishSend());
    this.reset();
  }

  reset() {
    this.awakeAt = this.clock.nanos + this.wakingMs * 1e6;
    this.common = new Uint8Array(0x40);
    this.common.set([0x07, 0xd0, 0x08], RTR);
    this.common[PHYCFGR] = 0xb8;
    this.sockets = Array.from({ length: 8 }, () => {
      const registers = Buffer.alloc(0x30);
      registers[Sn_RXBUF_SIZE] = registers[Sn_TXBUF_SIZE] = 2;
      registers[Sn_IMR] = 0xff;
      return registers;
    });
    this.tx = new Uint8Array(16384);
    this.rx = new Uint8Array(16384);
    this.txRead = this.rxWrite = this.rxReleased = 0;
    this.#abandonSend();
    this.#updatePin();
  }

  select() {
    this.position = 0;
    this.deaf = this.clock.nanos < this.awakeAt;
    this.counts.spi_transactions++;
  }

  /** One byte each way on the bus, while chip select is low. */
  exchange(byte, clockHz) {
    if (clockHz > FASTEST_HZ) this.#misuse('SPI clock above 33.3 MHz');
    this.counts.spi_bytes++;
    if (this.deaf) return 0;
    const position = this.position++;
    if (position === 0) this.address = byte << 8;
    else if (position === 1) this.address |= byte;
    else if (position === 2) this.control = byte;
    if (position < 3) return position + 1;
    const address = this.address;
    this.address = (address + 1) & 0xffff;
    if (!(this.control & CONTROL_WRITE)) return this.#read(this.control >> 3, address);
    this.#write(this.control >> 3, address, byte);
    return 0;
  }

  /** A frame from the wire, without FCS. */
  receive(frame) {
    const s0 = this.sockets[0];
    if (!this.link || s0[Sn_SR] !== SOCK_MACRAW || !this.#passesFilter(frame, s0[Sn_MR])) return;
    const size = s0[Sn_RXBUF_SIZE] << 10, total = Math.max(frame.length, 60) + 2;
    if (((this.rxWrite - this.rxReleased) & 0xffff) + total > size) {
      this.counts.overflow_drops++;
      return;
    }
    const record = Buffer.alloc(total);
    record.writeUInt16BE(this.wrongLength ?? total);
    this.wrongLength = null;
    record.set(frame, 2);
    for (let i = 0; i < total; i++) this.rx[(this.rxWrite + i) & (size - 1)] = record[i];
    this.rxWrite = (this.rxWrite + total) & 0xffff;
    this.counts.frames_in++;
    this.#raise(IR_RECV);
  }

  #passesFilter(frame, mode) {
    if (mode & MIP6B && frame[12] === 0x86 && frame[13] === 0xdd) return false;
    const destination = frame.subarray(0, 6);
    if (destination.every((b) => b === 0xff)) return !(mode & BCASTB);
    if (destination[0] & 1) return !(mode & MMB);
    return !(mode & MFEN) || destination.every((b, i) => b === this.common[SHAR + i]);
  }

  #read(block, address) {
    if (block === COMMON_BLOCK) {
      if (address === VERSIONR) return 0x04;
      if (address === PHYCFGR) return (this.common[PHYCFGR] & 0xf8) | (this.link ? 0x07 : 0);
      if (address === SIR) return this.#pending() ? 1 : 0;
      return this.common[address] ?? 0;
    }
    const registers = this.sockets[block >> 2];
    if (block === TX_BLOCK) return this.tx[address & ((registers[Sn_TXBUF_SIZE] << 10) - 1)];
    if (block === RX_BLOCK) return this.rx[address & ((registers[Sn_RXBUF_SIZE] << 10) - 1)];
    if (block === SOCKET_0_BLOCK && address >= Sn_TX_FSR) {
      const unsent = (registers.readUInt16BE(Sn_TX_WR) - this.txRead) & 0xffff;
      registers.writeUInt16BE(((registers[Sn_TXBUF_SIZE] << 10) - unsent) & 0xffff, Sn_TX_FSR);
      registers.writeUInt16BE(this.txRead, Sn_TX_RD);
      registers.writeUInt16BE((this.rxWrite - this.rxReleased) & 0xffff, Sn_RX_RSR);
      registers.writeUInt16BE(this.rxWrite, Sn_RX_WR);
    }
    return isSocketRegisters(block) ? (registers[address] ?? 0) : 0;
  }

  #write(block, address, byte) {
    const registers = this.sockets[block >> 2];
    if (block === COMMON_BLOCK) {
      if (address === MR && byte & 0x80) this.reset();
      else this.common[address] = byte;
    } else if (block === TX_BLOCK) {
      this.tx[address & ((registers[Sn_TXBUF_SIZE] << 10) - 1)] = byte;
      return;
    } else if (isSocketRegisters(block)) {
      if (address === Sn_CR && block === SOCKET_0_BLOCK) this.#command(byte);
      else if (address === Sn_IR) registers[Sn_IR] &= ~byte;
      else if (address !== Sn_CR && address !== Sn_SR) registers[address] = byte;
    }
    this.#updatePin();
  }

  #command(command) {
    const s0 = this.sockets[0];
    if (command === OPEN) {
      if ((s0[Sn_MR] & 0x0f) !== MODE_MACRAW) return this.#misuse('OPEN in a mode other than MACRAW');
      for (const register of [Sn_RXBUF_SIZE, Sn_TXBUF_SIZE]) {
        if (this.sockets.reduce((sum, s) => sum + s[register], 0) > 16) this.#misuse('buffer sizes sum past 16 KiB');
      }
      this.txRead = this.rxWrite = this.rxReleased = 0;
      s0.writeUInt16BE(0, Sn_TX_WR);
      s0.writeUInt16BE(0, Sn_RX_RD);
      s0[Sn_SR] = SOCK_MACRAW;
    } else if (command === CLOSE) {
      s0[Sn_SR] = 0;
      this.#abandonSend();
    } else if (s0[Sn_SR] !== SOCK_MACRAW) {
      this.#misuse('command on a closed socket');
    } else if (command === SEND) {
      this.#startSend(s0);
    } else if (command === RECV) {
      const read = s0.readUInt16BE(Sn_RX_RD);
      if (((read - this.rxReleased) & 0xffff) > ((this.rxWrite - this.rxReleased) & 0xffff)) {
        this.#misuse('RECV past the received data');
      }
      this.rxReleased = read;
    }
  }

  #startSend(s0) {
    if (this.sending) return this.#misuse('SEND before the last one finished');
    const length = (s0.readUInt16BE(Sn_TX_WR) - this.txRead) & 0xffff, mask = (s0[Sn_TXBUF_SIZE] << 10) - 1;
    if (length < 14 || length > 1514) this.#misuse('SEND of a length that is no Ethernet frame');
    this.sending = length;
    if (this.hangNextSend) this.hangNextSend = false;
    else this.sendDone.schedule(wireNanos(length));
    this.outgoing = Buffer.alloc(Math.max(length, 60));
    for (let i = 0; i < length; i++) this.outgoing[i] = this.tx[(this.txRead + i) & mask];
  }

  #finishSend() {
    this.txRead = (this.txRead + this.sending) & 0xffff;
    this.sending = null;
    this.counts.frames_out++;
    if (this.link && this.outgoing.length <= 1514) this.onFrame(this.outgoing);
    if (this.sendOksToLose > 0) this.sendOksToLose--;
    else this.#raise(IR_SEND_OK);
  }

  #abandonSend() {
    this.sending = null;
    this.sendDone.cancel();
  }

  #misuse(what) {
    this.counts.misuse[what] = (this.counts.misuse[what] ?? 0) + 1;
  }

  #raise(bit) {
    this.sockets[0][Sn_IR] |= bit; // Sn_IMR gates only the pin: drivers poll a SEND_OK that they mask
    this.#updatePin();
  }

  #pending() {
    return (this.sockets[0][Sn_IR] & this.sockets[0][Sn_IMR]) !== 0;
  }

  #updatePin() {
    const level = !(this.common[SIMR] & 1 && this.#pending());
    if (level !== this.pinLevel) this.onInterruptPin((this.pinLevel = level));
  }
}
