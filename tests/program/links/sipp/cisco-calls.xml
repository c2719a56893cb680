<?xml version="1.0" encoding="UTF-8"?>
<!-- A gateway in Cisco's order opens a connection, and gets a FACILITY before the CONNECT. -->
<scenario name="cisco-calls">
  <send retrans="500"><![CDATA[
    INVITE sip:7000@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];rport;branch=[branch]
    From: <sip:2900@[local_ip]>;tag=[call_number]
    To: <sip:7000@[remote_ip]>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:2900@[local_ip]:[local_port]>
    Max-Forwards: 70
    Require: 100rel
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio 6000 RTP/AVP 8

    --part
    Content-Type: application/qsig
    Content-Disposition: signal; handling=required

    {setup}
    --part
    Content-Type: application/gtd
    Content-Disposition: signal; handling=optional

    IAM,
    --part--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="183" rrs="true">
    <action>
      <ereg regexp="[0-9]+" search_in="hdr" header="RSeq:" check_it="true" assign_to="rseq"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    PRACK [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];rport;branch=[branch]
    From: <sip:2900@[local_ip]>;tag=[call_number]
    To: <sip:7000@[remote_ip]>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 PRACK
    Max-Forwards: 70
    RAck: [$rseq] 1 INVITE
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
  <recv response="200">
    <action>
      <ereg regexp="m=audio 9 RTP/AVP 8" search_in="body" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];rport;branch=[branch]
    From: <sip:2900@[local_ip]>;tag=[call_number]
    To: <sip:7000@[remote_ip]>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Max-Forwards: 70
    Content-Length: 0
  ]]></send>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];rport;branch=[branch]
    From: <sip:2900@[local_ip]>;tag=[call_number]
    To: <sip:7000@[remote_ip]>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 3 BYE
    Max-Forwards: 70
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/QSIG
    Content-Disposition: signal; handling=required

    {release}
    --part--
  ]]></send>
  <recv response="200"/>
  <Reference variables="seen"/>
</scenario>
