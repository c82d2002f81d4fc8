"""Opening a serial port, and saying plainly why one failed. Shared by the link and the drives."""

import errno
import re

import serial

from diecam.errors import InputError, LinkError

MIN_BAUD, MAX_BAUD = 1200, 20_000_000


def check_baud(baud: int) -> None:
    """Raises InputError for a baud rate that is out of range."""
    if not MIN_BAUD <= baud <= MAX_BAUD:
        raise InputError(f"A baud rate of {baud} is out of range. Give {MIN_BAUD} to {MAX_BAUD}.")


def open_port(url: str, baud: int, timeout_s: float = 0.05) -> serial.Serial:
    """Anything that pyserial opens, for this program alone. `timeout_s` bounds each read."""
    check_baud(baud)
    if not url.strip():
        raise InputError("The port is empty. Give one such as COM3, /dev/ttyACM0 or sim.")
    if re.fullmatch(r"(?i)(socket|rfc2217)://(\[.*\]|[^:/?]*):?([/?].*)?", url):
        raise LinkError(
            f"Port {url} cannot be opened: its port number is missing. "
            "Write it like socket://127.0.0.1:5555."
        )
    try:
        port = serial.serial_for_url(
            url, baudrate=baud, timeout=timeout_s, exclusive=True, do_not_open=True
        )
        if not url.lower().startswith("rfc2217://"):  # which has no write timeout
            port.write_timeout = 2.0
        port.open()
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, re.error) as error:
        # pyserial's URL handlers let the last three out when a URL is malformed.
        raise open_error(url, error) from error
    return port


def open_error(url: str, error: BaseException) -> LinkError:
    """Why `url` would not open, given what pyserial, or a library on top of it, raised."""
    chain = [error]
    while len(chain) < 8 and (cause := chain[-1].__cause__ or chain[-1].__context__):
        chain.append(cause)
    codes = {getattr(link, "errno", None) for link in chain}
    text = " ".join(map(str, chain))
    # On Windows pyserial keeps only the error's text, and "access denied" means "in use".
    if codes & {errno.EBUSY, errno.EAGAIN} or "PermissionError(13" in text:
        why = "is in use. Close the other program that has it open, such as a serial terminal."
    elif codes & {errno.EACCES, errno.EPERM}:
        why = (
            "may not be opened by this user. "
            "On Linux, join the group that owns it (often dialout) and log in again."
        )
    elif errno.ECONNREFUSED in codes:
        why = "refused the connection. Check the address, and that 'diecam rig' is running there."
    elif codes & {errno.ENOENT, errno.ENODEV, errno.ENXIO} or "FileNotFoundError(" in text:
        why = f"does not exist. Check the cable and the name. {_ports_present()}"
    elif errno.EISDIR in codes or "Could not configure port" in text:
        why = f"is not a serial port, or cannot take these settings. {_ports_present()}"
    else:
        why = (
            f"cannot be opened ({chain[-1]}). "
            "Give a port such as COM3, /dev/ttyACM0, socket://HOST:PORT or sim."
        )
    return LinkError(f"Port {url} {why}")


def lost_error(url: str, error: BaseException) -> LinkError:
    """A port that failed after it had opened."""
    return LinkError(
        f"The connection on {url} was lost ({error}). "
        "The cable is unplugged, or the device or its server has gone. Reconnect it and run again."
    )


def _ports_present() -> str:
    # The system's own list: no port is opened to make it.
    from serial.tools.list_ports import comports

    names = sorted(port.device for port in comports())
    found = f"Ports here: {', '.join(names)}." if names else "This computer has no serial port."
    return f"{found} The port 'sim' needs no hardware."
