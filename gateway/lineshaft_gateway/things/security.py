"""What the plant file has to add for a Thing's security schemes (TD 1.1, 5.3.3).

None of it is filled in, since a description must not choose where a secret goes.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from lineshaft_gateway.things.draft import MAX_NOTES, Draft, keyword, listed, mapping, plain, quoted

#: Of the schemes that a form or a combination names, and of scopes.
MAX_LISTED = 8


def advise(draft: Draft, protocol: str, names: Iterable[str], definitions: Any) -> None:
    for name in list(dict.fromkeys(names))[:MAX_NOTES]:
        if advice := _advice(draft, protocol, name, mapping(definitions), 0):
            draft.note(None, f"it asks for {advice}")


def _advice(draft: Draft, protocol: str, name: str, known: Mapping[str, Any], depth: int) -> str:
    """Empty where nothing is missing."""
    scheme = mapping(known.get(name))
    kind, place = (keyword(plain(scheme.get(key))) or None for key in ("scheme", "in"))
    if kind == "combo" and depth < 2:
        parts = listed(scheme.get("oneOf") or scheme.get("allOf"))[:MAX_LISTED]
        needs = [_advice(draft, protocol, plain(each), known, depth + 1) for each in parts]
        if "oneOf" in scheme:
            return "; or for ".join(needs) if all(needs) else ""
        return "; and for ".join(filter(None, needs))
    if kind == "nosec":
        return ""
    if not kind:
        return f"the security scheme {quoted(name)}, which it does not define"
    key, advice = "", f"{quoted(kind)} security, which Lineshaft cannot give it"
    header = scheme.get("name") or "Authorization"
    usual = place in (None, "header", "auto") and str(header).lower() == "authorization"
    match protocol, kind:
        case "mqtt", "basic" | "auto":
            key, advice = "username", 'a password. Add "username" and "password"'
        case "http", "basic" if usual:
            key, advice = "auth", "a password. Add auth: {username: NAME, password: SECRET}"
        case "http", "bearer" if usual:
            key, advice = "auth", "a token. Add auth: {token: SECRET}"
        case "http", "auto":
            key, advice = "auth", 'credentials, without saying which. Add "auth"'
        case "http", "oauth2" if scheme.get("flow") == "client":
            scope = " ".join(map(plain, listed(scheme.get("scopes"))[:MAX_LISTED]))
            keys = "token_url: URL, client_id: ID, client_secret: SECRET"
            keys += f", scope: {quoted(scope)}" * bool(scope)
            key, advice = "auth", f"an OAuth client. Add auth: {{{keys}}}"
            advice += (
                f". It names {quoted(scheme['token'])} as the URL" if "token" in scheme else ""
            )
        case "http", "oauth2":
            key, advice = (
                "auth",
                "a person's OAuth login. Get a token, and add auth: {token: SECRET}",
            )
        case "http", "basic" | "bearer" | "apikey" if place == "header" or (
            not place and kind != "apikey"
        ):
            key, advice = "headers", f"a key. Add headers: {{{quoted(header)}: SECRET}}"
        case "http", "apikey" if place == "cookie":
            key, advice = "headers", f"a key. Add headers: {{Cookie: {quoted(f'{header}=SECRET')}}}"
        case "http", "apikey" if place in (None, "query"):
            advice = f"a key in the query. Add {quoted(f'?{header}=SECRET')} to each route"
    settled = key in draft.given or (key == "auth" and _has_own_header(draft))
    return "" if settled else advice


def _has_own_header(draft: Draft) -> bool:
    return "authorization" in (str(key).lower() for key in mapping(draft.given.get("headers")))
