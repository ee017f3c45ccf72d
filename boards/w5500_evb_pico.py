"""WIZnet W5500-EVB-Pico"""

# Pins: MicroPython's definition of this board, ports/rp2/boards/W5500_EVB_PICO.
CHIP = "RP2040"
ARCHITECTURE = "armv6m"
SPI = 0
BAUDRATE = 24_000_000
SCK = 18
MOSI = 19
MISO = 16
CS = 17
RESET = 20
INTERRUPT = 21
