"""Network addresses, which may hold credentials."""

import re

_SCHEME = re.compile(r"\s*(?:gst:)?[a-zA-Z][\w+.-]*://")
# A query or a fragment or, since some cameras take their credentials there, a setting in the path.
_PRIVATE = re.compile(r"(?i)[?#]|(?:pass(?:word|wd)?|pwd|token|key|secret|auth)=")
_HOST = re.compile(r"(?:\[[^\]/]*\]|[^:/]*)(?::[0-9]*)?(?:/|\Z)")


def without_secrets(address: str) -> str:
    """Hide the user, the password and the query, any of which may be a credential.

    The address may be mistyped in any way, so what cannot be told from a password is hidden too.
    """
    scheme = match[0] if (match := _SCHEME.match(address)) else ""
    rest, ending = address[len(scheme) :], ""
    # Up to the last @, since people paste passwords with @, / and ? in them unescaped.
    hidden, at, rest = rest.rpartition("@")
    if (private := _PRIVATE.search(hidden)) and not (scheme and _is_login(hidden, private)):
        return f"{scheme}***"  # the @ may itself be inside a password further on
    if private := _PRIVATE.search(rest):
        rest, ending = rest[: private.start()], f"{private[0]}***"
    # A user and a password, cut off before their @.
    if not _HOST.match(rest) or (not scheme and re.search(r":[^0-9/\\]", rest)):
        return f"{scheme}***"
    return f"{scheme}{'***@' * bool(at)}{rest}{ending}"


def safe_to_show(source: str) -> str:
    """A path as it is, unless it could be an address that was mistyped."""
    has_scheme = re.search(r"(?i)://|\b(?:rtsp|rtmp|http)s?(?::|//)", source)
    return without_secrets(source) if has_scheme or "@" in source.partition(":")[2] else source


def _is_login(text: str, private: re.Match[str]) -> bool:
    """Whether it can only be user:password, since what follows its colon is no port."""
    return "=" not in text and not _HOST.match(text[: private.start()])
