"""A board's firmware image, with another bitstream in it."""

from fadeloop.firmware.image.packing import FLASH_BYTES, Image, repack

__all__ = ["FLASH_BYTES", "Image", "repack"]
