"""WIZnet W5500-EVB-Pico2"""

# Pins: https://docs.zephyrproject.org/latest/boards/wiznet/w5500_evb_pico2/doc/index.html
CHIP = "RP2350"
ARCHITECTURE = "armv7emsp"
SPI = 0
BAUDRATE = 24_000_000
SCK = 18
MOSI = 19
MISO = 16
CS = 17
RESET = 20
INTERRUPT = 21
