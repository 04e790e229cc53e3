"""Network addresses, which may hold credentials."""

import re


def without_secrets(address: str) -> str:
    """Hide the user, the password and the query, any of which may be a credential."""
    scheme, _, rest = address.partition("://")
    if "@" in rest:
        # Up to the last @, since people paste passwords with @, / and ? in them unescaped.
        hidden, _, rest = rest.rpartition("@")
        if re.search(r"\?.*=", hidden):  # or the @ is itself inside the query
            return f"{scheme}://***"
        rest = f"***@{rest}"
    rest = re.sub(r"\?.*", "?***", rest, flags=re.DOTALL)
    # Some cameras take their credentials in the path.
    return f"{scheme}://" + re.sub(r"(?i)(pass(?:word|wd)?|pwd|token|key)=.*", r"\1=***", rest)
