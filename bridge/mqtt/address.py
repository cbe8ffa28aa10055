"""Where a broker is, and how to prove who we are to it."""

import ipaddress
import logging
import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from bridge.errors import InputError
from bridge.text import read_text

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
PORTS = {"mqtt": 1883, "mqtts": 8883}
PASSWORD_VARIABLE = "RAMPCTL_PASSWORD"
_SPELLINGS = {"tcp": "mqtt", "ssl": "mqtts", "tls": "mqtts"}
_MAX_PEM_BYTES = 4 * 1024 * 1024


@dataclass(frozen=True)
class Broker:
    """Its text is the URL, which never holds a secret."""

    host: str
    port: int
    tls: ssl.SSLContext | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def broker_at(
    url: str,
    *,
    username: str | None = None,
    password_file: Path | None = None,
    ca_file: Path | None = None,
    cert_file: Path | None = None,
    key_file: Path | None = None,
) -> Broker:
    """The broker at `mqtt[s]://[user@]host[:port]`. The password is in the file or in RAMPCTL_PASSWORD."""
    scheme, url_user, host, port = _split(url)
    if scheme == "mqtt" and (ca_file or cert_file or key_file):
        raise InputError("certificates were given, but the broker's URL has no TLS; start it with mqtts://")
    username = username or url_user
    password = _read_password(password_file) if password_file else os.environ.get(PASSWORD_VARIABLE)
    if password_file and not username:
        raise InputError("--password-file needs a user; add --username")
    try:
        f"{username}{password}".encode()
    except UnicodeEncodeError:
        raise InputError(f"the user name or {PASSWORD_VARIABLE} is not valid UTF-8 text") from None
    if username and password and scheme == "mqtt" and not is_loopback(host):
        log.warning("the password goes to %s unencrypted; use mqtts://", host)
    tls = _tls_context(ca_file, cert_file, key_file) if scheme == "mqtts" else None
    return Broker(host, port, tls, username, password if username else None)


def _split(url: str) -> tuple[str, str | None, str, int]:
    # The URL is never quoted back: a mistyped one may hold a password.
    unreadable = InputError("--broker: write mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS")
    url = url.strip()
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise unreadable from None
    if parts.password is not None:
        raise InputError(
            "--broker: other users of this machine could read a password in the URL; "
            f"put it in a file (--password-file) or in {PASSWORD_VARIABLE}"
        )
    scheme = _SPELLINGS.get(parts.scheme, parts.scheme)
    if scheme not in PORTS or not parts.hostname or port == 0 or parts.path.strip("/") or parts.query:
        raise unreadable
    return scheme, unquote(parts.username) if parts.username else None, parts.hostname, port or PORTS[scheme]


def _read_password(path: Path) -> str:
    lines = [line for line in read_text(path, 4096).split("\n") if line.strip()]
    if len(lines) != 1:
        raise InputError(f"{path}: has {len(lines)} lines of text; it must hold the password alone")
    return lines[0]


def _tls_context(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext:
    """Verifies the broker's certificate and name. There is no way to switch that off."""
    if key_file and not cert_file:
        raise InputError("--key-file needs the certificate that goes with it; add --cert-file")
    authorities = read_text(ca_file, _MAX_PEM_BYTES).encode("ascii", "ignore").decode() if ca_file else None
    not_pem = InputError(f"{ca_file}: holds no certificate; it should have a BEGIN CERTIFICATE line (PEM)")
    if authorities == "":
        raise not_pem
    try:
        context = ssl.create_default_context(cadata=authorities)
    except ssl.SSLError:
        raise not_pem from None
    if cert_file:
        _load_identity(context, cert_file, key_file or cert_file)
    return context


def _load_identity(context: ssl.SSLContext, cert_file: Path, key_file: Path) -> None:
    def refuse_to_prompt() -> str:
        raise InputError(f"{key_file}: the key is encrypted; decrypt it with `openssl pkey`")

    files = " and ".join(dict.fromkeys(map(str, (cert_file, key_file))))
    try:
        context.load_cert_chain(cert_file, key_file, refuse_to_prompt)
    except ssl.SSLError:
        raise InputError(f"{files}: not a PEM certificate and the private key that goes with it") from None
    except OSError as error:
        raise InputError(f"{files}: cannot be read: {error.strerror}") from None
