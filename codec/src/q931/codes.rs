//! The code points of Q.931 (4.4, 4.5) and Q.850.

use crate::coded::coded;

coded! {
    /// What a message is.
    MessageType: u8 {
        Alerting = 0x01, "ALERTING";
        CallProceeding = 0x02, "CALL PROCEEDING";
        Progress = 0x03, "PROGRESS";
        Setup = 0x05, "SETUP";
        Connect = 0x07, "CONNECT";
        SetupAcknowledge = 0x0D, "SETUP ACKNOWLEDGE";
        ConnectAcknowledge = 0x0F, "CONNECT ACKNOWLEDGE";
        Disconnect = 0x45, "DISCONNECT";
        Restart = 0x46, "RESTART";
        Release = 0x4D, "RELEASE";
        RestartAcknowledge = 0x4E, "RESTART ACKNOWLEDGE";
        ReleaseComplete = 0x5A, "RELEASE COMPLETE";
        Segment = 0x60, "SEGMENT";
        Facility = 0x62, "FACILITY";
        Notify = 0x6E, "NOTIFY";
        StatusEnquiry = 0x75, "STATUS ENQUIRY";
        Information = 0x7B, "INFORMATION";
        Status = 0x7D, "STATUS";
    }
}

coded! {
    /// What an element is. The high octet of the code is its codeset, the low its identifier.
    ElementId: u16 {
        SegmentedMessage = 0x00, "segmented message";
        BearerCapability = 0x04, "bearer capability";
        Cause = 0x08, "cause";
        CallState = 0x14, "call state";
        ChannelIdentification = 0x18, "channel identification";
        Facility = 0x1C, "facility";
        ProgressIndicator = 0x1E, "progress indicator";
        NotificationIndicator = 0x27, "notification indicator";
        Display = 0x28, "display";
        DateTime = 0x29, "date and time";
        ConnectedNumber = 0x4C, "connected number";
        ConnectedSubaddress = 0x4D, "connected subaddress";
        CallingNumber = 0x6C, "calling party number";
        CallingSubaddress = 0x6D, "calling party subaddress";
        CalledNumber = 0x70, "called party number";
        CalledSubaddress = 0x71, "called party subaddress";
        RestartIndicator = 0x79, "restart indicator";
        LowLayerCompatibility = 0x7C, "low layer compatibility";
        HighLayerCompatibility = 0x7D, "high layer compatibility";
        SendingComplete = 0xA1, "sending complete";
        TransitCounter = 0x431, "transit counter";
        PartyCategory = 0x532, "party category";
    }
}

impl ElementId {
    /// The element with this identifier in this codeset, from 0 to 7.
    pub const fn new(codeset: u8, identifier: u8) -> Self {
        Self::from_code(u16::from_be_bytes([codeset & 7, identifier]))
    }

    /// From 0 to 7.
    pub const fn codeset(self) -> u8 {
        self.code().to_be_bytes()[0] & 7
    }

    /// The element's first octet.
    pub const fn identifier(self) -> u8 {
        self.code().to_be_bytes()[1]
    }

    /// Whether the identifier is the whole element.
    pub const fn is_single_octet(self) -> bool {
        self.identifier() & 0x80 != 0
    }

    /// Whether it has no name here, yet its identifier says that it must be understood
    /// (Q.931 5.8.7.1).
    pub const fn is_unknown_but_required(self) -> bool {
        matches!(self, Self::Other(_)) && self.identifier() & 0xF0 == 0
    }
}

coded! {
    /// Why a connection is cleared, or a STATUS sent.
    Cause: u8 {
        UnallocatedNumber = 1, "unallocated number";
        NoRouteToDestination = 3, "no route to destination";
        ChannelUnacceptable = 6, "channel unacceptable";
        NormalClearing = 16, "normal call clearing";
        UserBusy = 17, "user busy";
        NoUserResponding = 18, "no user responding";
        NoAnswer = 19, "no answer from user";
        CallRejected = 21, "call rejected";
        NumberChanged = 22, "number changed";
        ExchangeRoutingError = 25, "exchange routing error";
        DestinationOutOfOrder = 27, "destination out of order";
        InvalidNumberFormat = 28, "invalid number format";
        FacilityRejected = 29, "facility rejected";
        ResponseToStatusEnquiry = 30, "response to STATUS ENQUIRY";
        NormalUnspecified = 31, "normal, unspecified";
        NoChannelAvailable = 34, "no circuit or channel available";
        NetworkOutOfOrder = 38, "network out of order";
        TemporaryFailure = 41, "temporary failure";
        Congestion = 42, "switching equipment congestion";
        RequestedChannelNotAvailable = 44, "requested circuit or channel not available";
        ResourceUnavailable = 47, "resource unavailable, unspecified";
        BearerNotAuthorized = 57, "bearer capability not authorized";
        BearerNotAvailable = 58, "bearer capability not presently available";
        ServiceNotAvailable = 63, "service or option not available, unspecified";
        BearerNotImplemented = 65, "bearer capability not implemented";
        FacilityNotImplemented = 69, "requested facility not implemented";
        ServiceNotImplemented = 79, "service or option not implemented, unspecified";
        InvalidCallReference = 81, "invalid call reference value";
        ChannelDoesNotExist = 82, "identified channel does not exist";
        IncompatibleDestination = 88, "incompatible destination";
        InvalidMessage = 95, "invalid message, unspecified";
        MandatoryElementMissing = 96, "mandatory information element is missing";
        MessageTypeNotImplemented = 97, "message type non-existent or not implemented";
        MessageNotCompatibleOrNotImplemented = 98, "message not compatible with call state, or not implemented";
        ElementNotImplemented = 99, "information element non-existent or not implemented";
        InvalidElementContents = 100, "invalid information element contents";
        MessageNotCompatibleWithState = 101, "message not compatible with call state";
        RecoveryOnTimerExpiry = 102, "recovery on timer expiry";
        ProtocolError = 111, "protocol error, unspecified";
        Interworking = 127, "interworking, unspecified";
    } other {
        2, "no route to the transit network";
        20, "subscriber absent";
        23, "redirection to a new destination";
        26, "non-selected user clearing";
        55, "incoming calls barred within the closed user group";
        70, "only restricted digital information is available";
        87, "not a member of the closed user group";
    }
}

coded! {
    /// The state that a STATUS reports.
    CallState: u8 {
        Null = 0, "null";
        CallInitiated = 1, "call initiated";
        OverlapSending = 2, "overlap sending";
        OutgoingCallProceeding = 3, "outgoing call proceeding";
        CallDelivered = 4, "call delivered";
        CallPresent = 6, "call present";
        CallReceived = 7, "call received";
        ConnectRequest = 8, "connect request";
        IncomingCallProceeding = 9, "incoming call proceeding";
        Active = 10, "active";
        DisconnectRequest = 11, "disconnect request";
        DisconnectIndication = 12, "disconnect indication";
        ReleaseRequest = 19, "release request";
        OverlapReceiving = 25, "overlap receiving";
        RestartRequest = 61, "restart request";
        Restart = 62, "restart";
    }
}

coded! {
    /// What a RESTART covers.
    RestartClass: u8 {
        IndicatedChannels = 0, "indicated channels";
        SingleInterface = 6, "single interface";
        AllInterfaces = 7, "all interfaces";
    }
}
