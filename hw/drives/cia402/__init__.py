"""CiA 402 drives on a CANopen bus."""

# The optional packages that this drive imports, and how pip names them.
NEEDS = {"canopen": "canopen", "can": "python-can>=4.6.1"}
