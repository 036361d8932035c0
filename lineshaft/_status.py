"""The OPC UA status codes that Lineshaft gives to samples (Part 4, 7.39)."""

GOOD = 0
UNCERTAIN = 0x40000000
BAD = 0x80000000

UNCERTAIN_LAST_USABLE_VALUE = 0x40900000
UNCERTAIN_DATA_SUBNORMAL = 0x40A40000
BAD_DECODING_ERROR = 0x80070000
BAD_NO_COMMUNICATION = 0x80310000
BAD_OUT_OF_RANGE = 0x803C0000
BAD_TYPE_MISMATCH = 0x80740000
BAD_CONFIGURATION_ERROR = 0x80890000
BAD_DEVICE_FAILURE = 0x808B0000
BAD_NO_DATA = 0x809B0000
BAD_DATA_LOST = 0x809D0000

#: By the two highest bits. The specification reserves the fourth value, and has it read as bad.
QUALITIES = ("good", "uncertain", "bad", "bad")
BY_QUALITY = {"good": GOOD, "uncertain": UNCERTAIN, "bad": BAD}


def quality(status: int) -> str:
    return QUALITIES[status >> 30]
