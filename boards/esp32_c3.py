"""ESP32-C3 with a W5500 module"""

# A free choice of pins, clear of the strapping pins (2, 8, 9), the flash, USB and the UART.
CHIP = "ESP32-C3"
ARCHITECTURE = "rv32imc"
SPI = 1
BAUDRATE = 20_000_000
SCK = 6
MOSI = 7
MISO = 5
CS = 10
RESET = 3
INTERRUPT = 4
