"""URLs as they may be shown."""

from urllib.parse import urlsplit


def display_url(url: str) -> str:
    """The URL less all that may hold a secret: user, password, query and path.

    Providers put API keys in websocket paths. An MQTT path is a topic, and stays.
    """
    scheme, separator, rest = url.partition("://")
    if not separator or not scheme.isalnum():
        return "(not a URL)"
    try:
        parts = urlsplit(url, allow_fragments=False)
        _ = parts.port
    except ValueError:
        # Most often a password with an unescaped "/" or "?", which now stands where the port should.
        return f"{scheme}://(malformed)"
    address = parts.netloc.rpartition("@")[2]
    if scheme.lower() not in ("mqtt", "mqtts"):
        return f"{scheme}://{address.partition('#')[0]}"
    if "@" in rest[len(parts.netloc) :]:
        return f"{scheme}://(hidden)"
    return f"{scheme}://{address}{parts.path}"
