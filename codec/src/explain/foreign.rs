//! The names of the QSIG operations of other services, which share a link with ours.

#[rustfmt::skip]
const NAMES: &[(i32, &str)] = &[
    (0, "callingName"), (1, "calledName"), (2, "connectedName"), (3, "busyName"),
    (4, "pathReplacePropose"), (5, "pathReplaceSetup"), (6, "pathReplaceRetain"),
    (7, "callTransferIdentify"), (8, "callTransferAbandon"), (9, "callTransferInitiate"),
    (10, "callTransferSetup"), (11, "callTransferActive"), (12, "callTransferComplete"),
    (13, "callTransferUpdate"), (14, "subaddressTransfer"), (15, "activateDiversionQ"),
    (16, "deactivateDiversionQ"), (17, "interrogateDiversionQ"), (18, "checkRestriction"),
    (19, "callRerouteing"), (20, "divertingLegInformation1"), (21, "divertingLegInformation2"),
    (22, "divertingLegInformation3"), (23, "cfnrDivertedLegFailed"), (27, "ccnrRequest"),
    (28, "ccCancel"), (29, "ccExecPossible"), (30, "ccPathReserve"), (31, "ccRingout"),
    (32, "ccSuspend"), (33, "ccResume"), (34, "callOfferRequest"), (35, "doNotDisturbActivateQ"),
    (36, "doNotDisturbDeactivateQ"), (37, "doNotDisturbInterrogateQ"),
    (38, "doNotDisturbOverrideQ"), (39, "doNotDisturbOvrExecuteQ"), (40, "ccbsRequest"),
    (41, "pathRetain"), (42, "serviceAvailable"), (43, "callIntrusionRequest"),
    (44, "callIntrusionGetCIPL"), (45, "callIntrusionIsolate"), (46, "callIntrusionForcedRelease"),
    (47, "callIntrusionWOBRequest"), (48, "callIntrusionCompleted"), (49, "cfbOverride"),
    (55, "wtmiDivert"), (56, "wtmiInform"), (57, "recallAlerting"), (58, "recallAnswered"),
    (59, "chargeRequest"), (60, "getFinalCharge"), (61, "aocFinal"), (62, "aocInterim"),
    (63, "aocRate"), (64, "aocComplete"), (65, "aocDivChargeReq"), (66, "cintLegInformation1"),
    (67, "cintLegInformation2"), (68, "cintCondition"), (69, "cintDisable"), (70, "cintEnable"),
    (71, "wtmoCall"), (72, "authWtmUser"), (73, "getWtatParam"), (74, "wtatParamEnq"),
    (75, "getWtanParam"), (76, "wtanParamEnq"), (77, "transferAuthParam"),
    (78, "synchronizationRequest"), (79, "synchronizationInfo"), (84, "cmnRequest"),
    (85, "cmnInform"), (86, "pathReplaceInvite"), (87, "callInterruptionRequest"),
    (88, "callProtectionRequest"), (94, "pumiDivert"), (95, "pumiInform"), (96, "pumoCall"),
    (99, "ssctInitiate"), (100, "ssctSetup"), (101, "ssctPostDial"), (102, "ssctDigitInfo"),
    (103, "display"), (104, "keypad"), (105, "callIdentificationAssign"),
    (106, "callIdentificationUpdate"), (107, "smsSubmit"), (108, "smsDeliver"),
    (109, "smsStatusReport"), (110, "smsCommand"), (111, "scAlert"), (112, "mCRequest"),
    (113, "mCInform"), (114, "mCAlerting"),
];

pub(super) fn name(code: i32) -> Option<&'static str> {
    NAMES.iter().find(|(other, _)| *other == code).map(|(_, name)| *name)
}
