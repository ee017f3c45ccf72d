"""Raspberry Pi Pico or Pico 2 with a W5500 module"""

# Wire the module as on the W5500-EVB-Pico. The clock is halved for jumper wires.
CHIP = "RP2040"
ARCHITECTURE = "armv6m"
SPI = 0
BAUDRATE = 12_000_000
SCK = 18
MOSI = 19
MISO = 16
CS = 17
RESET = 20
INTERRUPT = 21
