"""Names that both RP2040 images of MicroPython v1.28.0 have in flash, and that so take no heap there.

There is one for most hashes, and all that could be found for the hashes that queue (see slots.py). A firmware that
lacks one keeps it in RAM, like any other name.
"""

FIRMWARE_NAMES = """
RAW gamma MVLSB inf deque ceil mem16 Task PERIODIC sleep_ms I2CTarget desc_strs LONG insert acosh tell rpartition pc
FLOAT64 mem8 BF_LEN BytesIO acos pi vline namedtuple atan mem log bytecode sep ALT_PIO1 modf l_rom upper scroll
strip pop out ctrl doc choice autopull VOID aes get math INT newline asinh loop platform rstrip a2b_base64 in_ isinf
single ldexp mem32 ticks_ms encode add rmdir imag sizeof BFINT8 ORDER MONO_HLSB pixel center PWM asin GPIO27 BF_POS
ipoll GPIO22 GPIO23 rel_tol INT32 execfile MSB gmtime trunc ARRAY I2C GPIO28 ldr x_dec UINT64 keepends load RGB565
asr movw dec heapq framebuf readlines append setdefault read_err deleter ULONGLONG popleft time_ns log2 expm1 GPIO10
mkfs erfc getvalue iffull cos str_max array floor deflate board pull UINT32 hline LONGLONG vfs radians LED little
off udiv irq_quiet DMA sha1 poly getter INT16 JOIN_RX fabs erf BFINT16 match atanh listdir TaskQueue poll Signal
mkdir seek isnan vmrs RTC GPIO5 sync stderr GPIO0 rsplit isfinite feed mount GS8 dupterm search GPIO8 heap_lock lock
heapify loads sin restart PTR coro rom cmath split ZLIB sinh issubset MATCH_ROM PULL_UP push UINT8 pack random core
pindirs real sort BFUINT8 popitem STEREO e OUT_LOW SHIFT_LEFT args encrypt is_set cpu stall f UINT16 FileIO vstr
sendbreak argv b writebit bpp exp diff usys span vldr txdone event fill mem_free bl n SKIP_ROM start_pass factorial
inc_read i atan2 MONO_HMSB sdiv CORE_TEMP INT8 lgamma out_init rx crc8 mem_info t re cosh rfind xfer_cb readsize
treq_sel writebyte v maxsize rb tanh heappop s SSLContext r stat to_bytes LSB read_u16 exc desc_dev y umount isupper
x null POLLERR bx schedule soft_reset out_base ldrex bootloader select_rom items mod nan datetime cb read_temp tau
fmod rect lstrip freq vmov rbit cpsid dump rindex cpsie IN_LOW ssl Event wrap_used AUTO sleep isalpha separators
lookahead osr sz block awritestr VfsLfs2 H pyb SPI prog IRQ_BREAK tx_fifo mov threshold sd ring_sel cur_task
pend_throw ps2 INT64 duty_u16 modify ph_key itf_max baudrate blit union kbd_intr rx_fifo ps1 SHORT builtins
isdisjoint vsqrt busy scl awrite ALT_I2C islower issuperset exc_type main_task json mtime DHT22 tan unlink get_ident
sck libc_ver BIG_ENDIAN vneg high_pri
""".split()
