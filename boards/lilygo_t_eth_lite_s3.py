"""LILYGO T-ETH-Lite ESP32-S3"""

# Pins: examples/ETHOTA/utilities.h in https://github.com/Xinyuan-LilyGO/LilyGO-T-ETH-Series
CHIP = "ESP32-S3"
ARCHITECTURE = "xtensawin"
SPI = 1
BAUDRATE = 20_000_000
SCK = 10
MOSI = 12
MISO = 11
CS = 9
RESET = 14
INTERRUPT = 13
PSRAM = "octal"
