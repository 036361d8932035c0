"""One connection with its secure channel: asyncua's protocol, without its client's own tasks."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.client.ua_client import UASocketProtocol
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import create_nonce
from asyncua.ua.ua_binary import struct_from_binary
from asyncua.ua.uaerrors import UaError, UaStatusCodeError

from lineshaft import _times
from lineshaft.drivers import LinkError, NotSentError
from lineshaft_gateway.opcua import statuses
from lineshaft_gateway.transports import Endpoint, discard_on_close

MAX_MESSAGE = 16 << 20
_CHUNK = 65_535
_TOKEN_LIFETIME = 3_600_000


class RefusedError(LinkError):
    """The server has answered a whole request with a bad status."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = statuses.bare(code)


class GarbledError(LinkError):
    """One answer cannot be decoded, and the connection holds."""


class _Limits(TransportLimits):
    def update_client_limits(self, msg: ua.Acknowledge) -> None:
        """asyncua would take the server's limits on requests as its own on answers, or none."""
        self.max_send_buffer = min(max(msg.ReceiveBufferSize, 1024), _CHUNK)


class Wire(UASocketProtocol):
    def __init__(self, place: Endpoint, seconds: float, policy: Any) -> None:
        super().__init__(seconds, policy, _Limits(_CHUNK, _CHUNK, MAX_MESSAGE >> 10, MAX_MESSAGE))
        self.place, self._policy = place, policy
        #: Why it was closed from this side.
        self._cause = ""
        self._renew_in = 0.0

    async def open(self, url: str) -> None:
        await self.place.open(lambda: self, self.timeout)
        with self.asking("the connection"):
            await self.send_hello(url, MAX_MESSAGE)
        await self._get_token(ua.SecurityTokenRequestType.Issue)

    async def renew(self) -> None:
        """Waits until the channel's token is due, and gets the next."""
        await asyncio.sleep(self._renew_in)
        await self._get_token(ua.SecurityTokenRequestType.Renew)

    async def ask(self, request: Any, seconds: float | None = None) -> Any:
        """Sends before it first waits."""
        if not self.transport or self.transport.is_closing():
            raise NotSentError(self._cause or f"{self.place} has closed the connection")
        service = type(request).__name__.removesuffix("Request")
        with self.asking(f"a {service} request", seconds):
            data = await self.send_request(request, seconds)
            try:
                response = struct_from_binary(getattr(ua, f"{service}Response"), data)
            except Exception:
                raise GarbledError(f"{self.place} gave an answer that cannot be decoded") from None
            if response.ResponseHeader.ServiceResult.is_bad():
                response.ResponseHeader.ServiceResult.check()
        return response

    @contextmanager
    def asking(self, what: str, seconds: float | None = None) -> Iterator[None]:
        """Turns whatever asyncua raises into a LinkError."""
        try:
            yield
        except LinkError:
            raise
        except TimeoutError:
            waited = _times.describe(int(round(seconds or self.timeout, 1) * 1000) * 10**6)
            # The request must not arrive later.
            self._abort(f"{self.place} did not answer {what} within {waited}")
            raise LinkError(self._cause) from None
        except UaStatusCodeError as error:
            message = f"{self.place} refused {what}: {statuses.describe(error.code)}"
            if self.transport and not self.transport.is_closing():
                raise RefusedError(message, error.code) from None
            raise LinkError(message) from None
        except OSError:
            raise LinkError(self._cause or f"{self.place} has closed the connection") from None
        except Exception as error:
            cause = str(error)[:100] if isinstance(error, UaError) else type(error).__name__
            raise LinkError(f"{what} to {self.place} failed: {cause}") from None

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        # asyncua would wait for, and keep, as many bytes as a header announces.
        if int.from_bytes((self.receive_buffer or b"")[4:8], "little") > _CHUNK:
            self.disconnect_socket()

    def disconnect_socket(self) -> None:
        """asyncua calls it for what it cannot parse."""
        self._abort(f"{self.place} sent something that is not OPC UA")

    def close(self, politely: bool = False) -> None:
        """`politely` only where all is answered, since the system then goes on sending."""
        if politely and self.transport and not self.transport.is_closing():
            discard_on_close(self.transport.get_extra_info("socket"), False)
            kind: Any = ua.MessageType.SecureClose
            self._send_request(ua.CloseSecureChannelRequest(), message_type=kind).cancel()
        self._abort(f"the connection to {self.place} was closed")

    def _abort(self, cause: str) -> None:
        if self.transport:
            self._cause = self._cause or cause
            self.transport.abort()

    async def _get_token(self, kind: ua.SecurityTokenRequestType) -> None:
        parameters: Any = ua.OpenSecureChannelParameters()
        parameters.RequestType, parameters.RequestedLifetime = kind, _TOKEN_LIFETIME
        parameters.SecurityMode = self._policy.Mode
        parameters.ClientNonce = create_nonce(self._policy.secure_channel_nonce_length)
        with self.asking("a secure channel"):
            token: Any = (await self.open_secure_channel(parameters)).SecurityToken
        # asyncua tests this against our clock, so a server's that is behind would end the link.
        token.CreatedAt = datetime.now(UTC)
        self.revolve_security_token()
        # After three quarters of its life (Part 4, 5.6.2).
        self._renew_in = max(0.75 * (token.RevisedLifetime or _TOKEN_LIFETIME) / 1000, 0.1)
