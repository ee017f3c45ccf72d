"""Waveshare ESP32-S3-ETH"""

# Pins: CircuitPython's definition of this board, ports/espressif/boards/waveshare_esp32_s3_eth.
CHIP = "ESP32-S3"
ARCHITECTURE = "xtensawin"
SPI = 1
BAUDRATE = 20_000_000
SCK = 13
MOSI = 11
MISO = 12
CS = 14
RESET = 9
INTERRUPT = 10
PSRAM = "octal"
