<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Push by unsolicited NOTIFY, with digest">
  <send retrans="500"><![CDATA[
    NOTIFY sip:[service]@example.test SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:vm@[local_ip]>;tag=[pid]
    To: <sip:[service]@example.test>
    Call-ID: [call_id]
    CSeq: 1 NOTIFY
    Event: message-summary
    Subscription-State: terminated
    Content-Type: application/simple-message-summary
    Content-Length: [len]

    Messages-Waiting: yes
    Voice-Message: 2/8 (1/0)

    From: <sip:2002@example.test>
    Date: Sun, 21 Jun 2026 19:45:30 GMT
    Priority: urgent
  ]]></send>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[
    NOTIFY sip:[service]@example.test SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:vm@[local_ip]>;tag=[pid]
    To: <sip:[service]@example.test>
    Call-ID: [call_id]
    CSeq: 2 NOTIFY
    Event: message-summary
    Subscription-State: terminated
    [authentication]
    Content-Type: application/simple-message-summary
    Content-Length: [len]

    Messages-Waiting: yes
    Voice-Message: 2/8 (1/0)

    From: <sip:2002@example.test>
    Date: Sun, 21 Jun 2026 19:45:30 GMT
    Priority: urgent
  ]]></send>
  <recv response="200"/>
</scenario>
