"""TLS for clients. The server's certificate and name are always verified."""

import ssl

import msgspec

from connectors import SetupError

# OpenSSL's words, under the strict rules that Python applies from 3.13 on.
_LACKS_KEY_USAGE = "CA cert does not include key usage extension"


class Tls(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Paths of PEM files. `ca_file` replaces the system's authorities; `cert_file` may hold its own key."""

    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    def context(self) -> ssl.SSLContext:
        """Load the files, or raise SetupError naming the one at fault."""
        if self.key_file and not self.cert_file:
            raise SetupError("tls.key_file needs tls.cert_file, the certificate that goes with the key")
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise SetupError(f"tls.ca_file: no PEM certificates at {self.ca_file}: {error}") from None
        if self.cert_file:
            try:
                context.load_cert_chain(self.cert_file, self.key_file, password=_refuse_passphrase)
            except OSError as error:
                raise SetupError(
                    f"tls.cert_file, tls.key_file: no matching PEM certificate and key at {self.cert_file} "
                    f"and {self.key_file or self.cert_file}: {error}"
                ) from None
        return context


def explain_failure(error: BaseException) -> str:
    """An error of connecting as text, with what to do if a home-made authority is the cause."""
    text = str(error) or type(error).__name__
    if _LACKS_KEY_USAGE in text:
        return (
            "the certificate authority has no key usage, which Python requires from 3.13 on. Make its "
            "certificate again from the same key and subject, with `openssl req -x509 -addext "
            "'keyUsage = critical, keyCertSign'`, and give that as tls.ca_file"
        )
    return text


def _refuse_passphrase() -> str:
    # Left to itself, OpenSSL would wait for someone to type at the terminal.
    raise SetupError(
        "tls.key_file is encrypted: write a plain copy with `openssl pkey`, and restrict its mode"
    )
