"""One connection with its secure channel (Part 6, 6.7 and 7.1)."""

import asyncio
import itertools
import time
from collections.abc import AsyncIterator
from typing import Any

from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.ua import ua_binary
from asyncua.ua.uaerrors import UaError, UaStatusCodeError

from lineshaft._site import join
from lineshaft_northbound.opcua import limits
from lineshaft_northbound.opcua.values import Codes, StatusError, status

_SMALLEST_CHUNK, _CHUNK, _HEADER = 8192, 65_535, 8
NO_SECURITY: Any = SecurityPolicyNone
_LIFETIME = 3_600_000
_numbers = itertools.count(1)


def bound_decoding() -> None:
    """asyncua makes millions of objects of a few bytes that declare nulls, or dimensions."""
    library: Any = ua_binary
    unpack = library.unpack_uatype_array

    def checked(kind: ua.VariantType, data: Buffer) -> Any:
        if kind == ua.VariantType.Null:
            raise UaError("an array needs a type")
        return unpack(kind, data)

    library.unpack_uatype_array, library._reshape = checked, lambda flat, _: flat


class Channel:
    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, policies: list[Any]
    ) -> None:
        self._reader, self._writer = reader, writer
        self.peer = join(*(writer.get_extra_info("peername") or ("", 0))[:2])
        self.host, self.port = writer.get_extra_info("sockname")[:2]
        self._limits = TransportLimits(max_message_size=limits.STRANGER_BYTES)
        self._secure: Any = SecureConnection(NO_SECURITY(), self._limits)
        self._secure.set_policy_factories(policies)
        self.largest_response = limits.RESPONSE_BYTES
        #: When it was made, or last had a session that had signed in.
        self.wanted = time.monotonic()
        self.tasks: set[asyncio.Task[Any]] = set()

    @property
    def policy(self) -> Any:
        return self._secure.security_policy

    @property
    def encrypted(self) -> bool:
        return bool(self.policy.Mode == ua.MessageSecurityMode.SignAndEncrypt)

    @property
    def closed(self) -> bool:
        return self._writer.is_closing()

    def trust(self) -> None:
        self._limits.max_message_size = limits.REQUEST_BYTES

    async def requests(self) -> AsyncIterator[tuple[int, Buffer]]:
        """Each with its id. Ends with the connection, which any broken message ends."""
        try:
            self._greet(await self._receive())
            while True:
                # A client that does not read its answers gets no more made for it.
                await self._writer.drain()
                kind, message = await self._receive()
                if kind == ua.MessageType.SecureClose:
                    return
                if message is None:
                    continue
                if kind == ua.MessageType.SecureOpen:
                    self._open(message)
                elif kind == ua.MessageType.SecureMessage and self._secure.is_open():
                    yield message.SequenceHeader().RequestId, message.body()
                else:
                    raise StatusError(Codes.BadTcpMessageTypeInvalid)
        except (OSError, EOFError):
            return
        except (StatusError, UaStatusCodeError) as error:
            self.close(error.code)
        except Exception:  # asyncua's decoders and ciphers raise whatever they run into
            self.close(Codes.BadSecurityChecksFailed)

    def send(self, id: int, body: bytes, kind: Any = ua.MessageType.SecureMessage) -> None:
        if not self.closed:
            self._writer.write(self._secure.message_to_binary(body, kind, id))

    def close(self, code: int = 0) -> None:
        if code and not self.closed:
            reason: Any = status(code).name
            self._write(ua.MessageType.Error, ua.ErrorMessage(status(code), reason))
        # Closing in good order would wait for ever for a client that does not read.
        self._writer.transport.abort()

    def get_new_channel_id(self) -> int:
        """asyncua's secure channel asks its server for this."""
        return next(_numbers)

    def _write(self, kind: Any, message: Any) -> None:
        self._writer.write(ua_binary.uatcp_to_binary(kind, message))

    async def _receive(self) -> tuple[Any, Any]:
        start = await self._reader.readexactly(_HEADER)
        if start[:3] not in (b"HEL", b"OPN", b"MSG", b"CLO"):
            raise StatusError(Codes.BadTcpMessageTypeInvalid)
        if not _HEADER < (size := int.from_bytes(start[4:], "little")) <= _CHUNK:
            raise StatusError(Codes.BadTcpMessageTooLarge)
        data = Buffer(start + await self._reader.readexactly(size - _HEADER))
        header = ua_binary.header_from_binary(data)
        return header.MessageType, self._secure.receive_from_header_and_body(header, data)

    def _greet(self, first: tuple[Any, Any]) -> None:
        if not isinstance(hello := first[1], ua.Hello):
            raise StatusError(Codes.BadTcpMessageTypeInvalid)
        if min(hello.ReceiveBufferSize, hello.SendBufferSize) < _SMALLEST_CHUNK:
            raise StatusError(Codes.BadTcpNotEnoughResources)
        answer: Any = ua.Acknowledge()
        answer.SendBufferSize = self._limits.max_send_buffer = min(hello.ReceiveBufferSize, _CHUNK)
        answer.ReceiveBufferSize = min(hello.SendBufferSize, _CHUNK)
        answer.MaxMessageSize = limits.REQUEST_BYTES
        answer.MaxChunkCount = self._limits.max_chunk_count
        self.largest_response = min(hello.MaxMessageSize or 1 << 32, limits.RESPONSE_BYTES)
        self._write(ua.MessageType.Acknowledge, answer)

    def _open(self, message: Any) -> None:
        request = ua_binary.struct_from_binary(ua.OpenSecureChannelRequest, message.body())
        asked = request.Parameters
        if asked.SecurityMode != self.policy.Mode:
            raise StatusError(Codes.BadSecurityModeRejected)
        if self.encrypted and len(asked.ClientNonce or b"") != 32:
            raise StatusError(Codes.BadNonceInvalid)
        asked.RequestedLifetime = asked.RequestedLifetime or _LIFETIME
        response = ua.OpenSecureChannelResponse(Parameters=self._secure.open(asked, self))
        response.ResponseHeader.RequestHandle = request.RequestHeader.RequestHandle
        body = ua_binary.struct_to_binary(response)
        self.send(message.SequenceHeader().RequestId, body, ua.MessageType.SecureOpen)
