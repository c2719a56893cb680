<?xml version="1.0" encoding="UTF-8"?>
<!-- A media gateway tunnels one SETUP beside an SDP offer, and takes the first answer. -->
<scenario name="QSIG tunnel">
  <send retrans="500"><![CDATA[
    INVITE sip:7000@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    From: <sip:2900@[local_ip]>;tag=[call_number]
    To: <sip:7000@[remote_ip]>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:2900@[local_ip]:[local_port]>
    Max-Forwards: 70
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
      <ereg regexp="m=audio 0 RTP/AVP 8" search_in="body" check_it="true" assign_to="declined"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    From: <sip:2900@[local_ip]>;tag=[call_number]
    To: <sip:7000@[remote_ip]>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Max-Forwards: 70
    Content-Length: 0
  ]]></send>
  <recv request="INFO">
    <action>
      <ereg regexp="application/QSIG" search_in="hdr" header="Content-Type:" check_it="true"
            assign_to="tunnelled"/>
    </action>
  </recv>
  <Reference variables="declined,tunnelled"/>
</scenario>
