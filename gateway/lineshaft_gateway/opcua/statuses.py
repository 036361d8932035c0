"""What a server's status codes mean for the person who reads them."""

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes as Codes

_NOT_TRUSTED = "Have it trust the gateway's certificate"
_LOGIN = 'Check "username" and "password", and the rights of that user'
_ADVICE = {
    Codes.BadSecurityChecksFailed: _NOT_TRUSTED,
    Codes.BadCertificateUntrusted: _NOT_TRUSTED,
    Codes.BadCertificateInvalid: _NOT_TRUSTED,
    Codes.BadCertificateTimeInvalid: "By its clock, the gateway's certificate is not valid now",
    Codes.BadCertificateUseNotAllowed: "The gateway's certificate lacks a key usage",
    Codes.BadIdentityTokenInvalid: _LOGIN,
    Codes.BadIdentityTokenRejected: _LOGIN,
    Codes.BadUserAccessDenied: _LOGIN,
    Codes.BadTooManySessions: "Close another client, or join devices that share this server",
    Codes.BadTooManyMonitoredItems: "The server can watch no more nodes",
    Codes.BadTcpEndpointUrlInvalid: "Check the path of the url",
    Codes.BadNodeIdUnknown: '"lineshaft discover URL" lists the nodes',
}
#: After one of these, a command may have had its effect all the same.
OUTCOME_OPEN = {
    Codes.BadCommunicationError,
    Codes.BadConnectionClosed,
    Codes.BadDisconnect,
    Codes.BadEncodingError,
    Codes.BadEncodingLimitsExceeded,
    Codes.BadInternalError,
    Codes.BadNoCommunication,
    Codes.BadOutOfMemory,
    Codes.BadRequestInterrupted,
    Codes.BadRequestNotComplete,
    Codes.BadRequestTimeout,
    Codes.BadResponseTooLarge,
    Codes.BadSecureChannelClosed,
    Codes.BadServerHalted,
    Codes.BadSessionClosed,
    Codes.BadShutdown,
    Codes.BadTimeout,
    Codes.BadUnexpectedError,
    Codes.BadUnknownResponse,
}
#: A smaller request may succeed.
TOO_MUCH = {
    Codes.BadEncodingLimitsExceeded,
    Codes.BadRequestTooLarge,
    Codes.BadResponseTooLarge,
    Codes.BadTooManyOperations,
}


def bare(code: int) -> int:
    """Without the flags in its lower half."""
    return code & 0xFFFF0000


def status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))


def describe(code: int) -> str:
    name = status(bare(code)).name
    name = name if hasattr(Codes, name) and getattr(Codes, name) == bare(code) else f"{code:#010x}"
    return f"{name}. {advice}" if (advice := _ADVICE.get(bare(code))) else name
