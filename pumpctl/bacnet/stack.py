"""A bacpypes3 application on a stated address."""

import logging
from contextvars import ContextVar
from typing import Any

from bacpypes3.apdu import (
    APDU,
    AbortPDU,
    AbortReason,
    APCISequence,
    ConfirmedRequestPDU,
    ErrorRejectAbortNack,
    RejectPDU,
    RejectReason,
    confirmed_request_types,
)
from bacpypes3.app import Application
from bacpypes3.appservice import ApplicationServiceAccessPoint
from bacpypes3.comm import bind
from bacpypes3.netservice import NetworkServiceAccessPoint, NetworkServiceElement
from bacpypes3.pdu import PDU, IPv4Address

from pumpctl.bacnet import Endpoint
from pumpctl.bacnet.link import Link

Refusal = ErrorRejectAbortNack
"""What a request raises for an error, a reject, an abort or a timeout. `except Exception` does not catch it."""

LONGEST_APDU = 1476
ROOM: ContextVar[int] = ContextVar("room")
"""The octets that the answer to the request in hand may take."""

# It logs a traceback for each packet that it dislikes, so anyone on the network could fill the log.
logging.getLogger("bacpypes3").addHandler(logging.NullHandler())
logging.getLogger("bacpypes3").propagate = False


class Stack(Application):  # type: ignore[misc]
    """Open from the start, in a running event loop, until `close`. Raises OSError if the address cannot be had.

    Port 0 takes any free port, and `link.address` says which. With no `device`, a bacpypes3 device object, it is a
    client only, unless a subclass answers. `asap.apduTimeout` (ms) and `asap.numberOfApduRetries` then time its
    requests. bacpypes3 checks no write: a subclass that serves objects must override `do_WritePropertyRequest`.
    """

    def __init__(self, address: Endpoint, device: Any = None, *, bbmd: Endpoint | None = None) -> None:
        super().__init__()
        self.asap = _Transactions(device, self.device_info_cache)
        self.asap.maxApduLengthAccepted = LONGEST_APDU
        self.nsap, self.nse = NetworkServiceAccessPoint(), NetworkServiceElement()
        bind(self.nse, self.nsap)
        bind(self, self.asap, self.nsap)
        if device is not None:
            self.add_object(device)
        self.link = Link(address, bbmd)
        self.nsap.bind(self.link, address=IPv4Address(self.link.address))

    def close(self) -> None:
        self.link.close()
        for transaction in self.asap.clientTransactions:
            transaction.stop_timer()

    async def do_WritePropertyMultipleRequest(self, apdu: APDU) -> None:
        await self.response(RejectPDU(reason=RejectReason.unrecognizedService, context=apdu))


class _Transactions(ApplicationServiceAccessPoint):  # type: ignore[misc]
    """Answers each request in one piece, and keeps nothing of it.

    bacpypes3 keeps a transaction for ever if its header is bad, and says nothing to a request that it cannot decode.
    """

    async def confirmation(self, pdu: PDU) -> None:
        if pdu.pduData[0] >> 4 != ConfirmedRequestPDU.pduType:
            await super().confirmation(pdu)
            return
        apdu = APDU.decode(pdu)
        ROOM.set((50, 128, 206, 480, 1024, LONGEST_APDU)[apdu.apduMaxResp])
        if apdu.apduSeg:
            await self._abort(apdu.apduInvokeID, apdu.pduSource)
            return
        try:
            request = APCISequence.decode(apdu)
        except Exception:
            known = apdu.apduService in confirmed_request_types
            reason = RejectReason.invalidTag if known else RejectReason.unrecognizedService
            await self.request(RejectPDU(reason=reason, context=apdu))
        else:
            await self.sap_request(request)

    async def sap_confirmation(self, apdu: APDU) -> None:
        answer = apdu.encode() if isinstance(apdu, APCISequence) else apdu
        answer.apduSeg = answer.apduMor = False
        answer.apduSrv = True
        if len(answer.pduData) + 3 > ROOM.get():
            await self._abort(apdu.apduInvokeID, apdu.pduDestination)
        else:
            await self.request(answer)

    async def _abort(self, invoke_id: int, to: Any) -> None:
        abort = AbortPDU(True, invoke_id, AbortReason.segmentationNotSupported)
        abort.pduDestination = to
        await self.request(abort)
