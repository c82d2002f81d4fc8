"""CiA 402 drives on a CANopen bus."""
