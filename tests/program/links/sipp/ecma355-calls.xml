<?xml version="1.0" encoding="UTF-8"?>
<!-- A gateway in the order of ECMA-355 tunnels a lamp, and releases the connection. -->
<scenario name="ecma355-calls">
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
    Content-Type: application/QSIG
    Content-Disposition: signal; handling=required

    {setup}
    --part--
  ]]></send>
  <recv response="200" rrs="true">
    <action>
      <ereg regexp="m=audio 0 RTP/AVP 8" search_in="body" check_it="true" assign_to="seen"/>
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
  <!-- CALL PROCEEDING, then CONNECT. -->
  <recv request="INFO">
    <action>
      <ereg regexp="application/QSIG" search_in="hdr" header="Content-Type:" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
  <recv request="INFO">
    <action>
      <ereg regexp="application/QSIG" search_in="hdr" header="Content-Type:" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
  <send retrans="500"><![CDATA[
    INFO [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];rport;branch=[branch]
    From: <sip:2900@[local_ip]>;tag=[call_number]
    To: <sip:7000@[remote_ip]>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 INFO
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
  <recv request="BYE">
    <action>
      <ereg regexp="application/QSIG" search_in="hdr" header="Content-Type:" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
  <Reference variables="seen"/>
</scenario>
