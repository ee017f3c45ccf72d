"""ESP32 with a W5500 module"""

# The bus is on VSPI's own pins (MicroPython's ESP32 quick reference). The other pins are a free choice.
CHIP = "ESP32"
ARCHITECTURE = "xtensawin"
SPI = 2
BAUDRATE = 20_000_000
SCK = 18
MOSI = 23
MISO = 19
CS = 5
RESET = 26
INTERRUPT = 27
