import json

import httpx


def client(site, token=None, server=None, **options):
    """For the HTTP API of a running site. An empty token sends none."""
    token = site.admin_token if token is None else token
    api = httpx.Client(
        base_url=(server or site.server).http,
        headers={"Authorization": f"Bearer {token}"} if token else {},
        **{"trust_env": False, "timeout": 60, "verify": False} | options,
    )
    site._closers.append(api.close)
    return api


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def problem(response, status):
    """The detail of a well-formed problem with that status."""
    found = ok(response, status)
    assert response.headers["Content-Type"] == "application/problem+json"
    assert found["status"] == status
    assert found["type"]
    assert found["title"]
    return found["detail"]


def messages(response):
    """Server-sent events as (name, id, data)."""
    parts = {}
    for line in response.iter_lines():
        if line:
            name, _, value = line.partition(": ")
            parts[name] = value
        else:
            yield parts["event"], parts.get("id"), json.loads(parts["data"])
            parts = {}
