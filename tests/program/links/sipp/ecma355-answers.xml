<?xml version="1.0" encoding="UTF-8"?>
<!-- A gateway in the order of ECMA-355 checks our password, and takes a registration. -->
<scenario name="ecma355-answers">
  <recv request="INVITE">
    <action>
      <ereg regexp=".*" search_in="hdr" header="Via:" check_it="true" assign_to="via"/>
      <ereg regexp=".*" search_in="hdr" header="From:" check_it="true" assign_to="from"/>
      <ereg regexp=".*" search_in="hdr" header="To:" check_it="true" assign_to="to"/>
      <ereg regexp=".*" search_in="hdr" header="CSeq:" check_it="true" assign_to="cseq"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 401 Unauthorized
    Via:[$via]
    From:[$from]
    To:[$to];tag=sipp
    Call-ID: [call_id]
    CSeq:[$cseq]
    Contact: <sip:[local_ip]:[local_port]>
    WWW-Authenticate: Digest realm="gw", nonce="4f1c", qop="auth"
    Content-Length: 0
  ]]></send>
  <recv request="ACK"/>
  <recv request="INVITE" rrs="true">
    <action>
      <ereg regexp=".*" search_in="hdr" header="Via:" check_it="true" assign_to="via"/>
      <ereg regexp=".*" search_in="hdr" header="From:" check_it="true" assign_to="from"/>
      <ereg regexp=".*" search_in="hdr" header="To:" check_it="true" assign_to="to"/>
      <ereg regexp=".*" search_in="hdr" header="CSeq:" check_it="true" assign_to="cseq"/>
      <verifyauth username="site" password="hunter2" assign_to="genuine"/>
    </action>
  </recv>
  <nop test="genuine" next="admitted"/>
  <send><![CDATA[
    SIP/2.0 403 Forbidden
    Via:[$via]
    From:[$from]
    To:[$to];tag=sipp
    Call-ID: [call_id]
    CSeq:[$cseq]
    Contact: <sip:[local_ip]:[local_port]>
    Content-Length: 0
  ]]></send>
  <label id="admitted"/>
  <send retrans="500"><![CDATA[
    SIP/2.0 183 Session Progress
    Via:[$via]
    From:[$from]
    To:[$to];tag=sipp
    Call-ID: [call_id]
    CSeq:[$cseq]
    Contact: <sip:[local_ip]:[local_port]>
    Require: 100rel
    RSeq: 1
    Content-Length: 0
  ]]></send>
  <recv request="PRACK">
    <action>
      <ereg regexp="^ *1 2 INVITE" search_in="hdr" header="RAck:" check_it="true" assign_to="seen"/>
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
    SIP/2.0 200 OK
    Via:[$via]
    From:[$from]
    To:[$to];tag=sipp
    Call-ID: [call_id]
    CSeq:[$cseq]
    Contact: <sip:[local_ip]:[local_port]>
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0

    --part
    Content-Type: application/QSIG
    Content-Disposition: signal; handling=required

    {proceeding}
    --part--
  ]]></send>
  <recv request="ACK"/>
  <send retrans="500"><![CDATA[
    INFO [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];rport;branch=[branch]
    From:[$to];tag=sipp
    To:[$from]
    Call-ID: [call_id]
    CSeq: 1 INFO
    Max-Forwards: 70
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/QSIG
    Content-Disposition: signal; handling=required

    {connect}
    --part--
  ]]></send>
  <recv response="200"/>
  <!-- RELEASE. -->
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
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];rport;branch=[branch]
    From:[$to];tag=sipp
    To:[$from]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Max-Forwards: 70
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/QSIG
    Content-Disposition: signal; handling=required

    {release_complete}
    --part--
  ]]></send>
  <recv response="200"/>
  <Reference variables="seen"/>
</scenario>
