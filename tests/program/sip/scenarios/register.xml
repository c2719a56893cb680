<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Register with digest">
  <send retrans="500"><![CDATA[
    REGISTER sip:example.test SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[service]@example.test>;tag=[pid]
    To: <sip:[service]@example.test>
    Call-ID: [call_id]
    CSeq: 1 REGISTER
    Contact: <sip:[service]@[local_ip]:[local_port];transport=[transport]>
    Expires: 600
    Content-Length: 0

  ]]></send>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[
    REGISTER sip:example.test SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[service]@example.test>;tag=[pid]
    To: <sip:[service]@example.test>
    Call-ID: [call_id]
    CSeq: 2 REGISTER
    Contact: <sip:[service]@[local_ip]:[local_port];transport=[transport]>
    Expires: 600
    [authentication]
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
</scenario>
