<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Challenge a subscriber, notify it, and take its refresh">
  <recv request="SUBSCRIBE"/>
  <send><![CDATA[
    SIP/2.0 401 Unauthorized
    [last_Via:]
    [last_From:]
    [last_To:];tag=notifier
    [last_Call-ID:]
    [last_CSeq:]
    WWW-Authenticate: Digest realm="vm", nonce="4f2a9c", algorithm=MD5
    Content-Length: 0

  ]]></send>
  <recv request="SUBSCRIBE" rrs="true">
    <action>
      <verifyauth assign_to="is_admitted" username="gateway" password="secret"/>
      <ereg regexp=".+" search_in="hdr" header="From:" check_it="true" assign_to="subscriber"/>
      <ereg regexp="SUBSCRIBE sip:4100@" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="message-summary" search_in="hdr" header="Event:" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <nop test="is_admitted" next="admitted"/>
  <send><![CDATA[
    SIP/2.0 403 Forbidden
    [last_Via:]
    [last_From:]
    [last_To:];tag=notifier
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <recv request="NEVER" timeout="1"/>
  <label id="admitted"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=notifier
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:notifier@[local_ip]:[local_port]>
    Expires: 4
    Content-Length: 0

  ]]></send>
  <send retrans="500"><![CDATA[
    NOTIFY [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[service]@[local_ip]>;tag=notifier
    To:[$subscriber]
    Call-ID: [call_id]
    CSeq: 1 NOTIFY
    Contact: <sip:notifier@[local_ip]:[local_port]>
    Event: message-summary
    Subscription-State: active;expires=4
    Content-Type: application/simple-message-summary
    Content-Length: [len]

    Messages-Waiting: yes
    Voice-Message: 3/0
  ]]></send>
  <recv response="200"/>
  <recv request="SUBSCRIBE">
    <action>
      <ereg regexp="SUBSCRIBE sip:notifier@" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="tag=notifier" search_in="hdr" header="To:" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:notifier@[local_ip]:[local_port]>
    Expires: 600
    Content-Length: 0

  ]]></send>
  <send retrans="500"><![CDATA[
    NOTIFY [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[service]@[local_ip]>;tag=notifier
    To:[$subscriber]
    Call-ID: [call_id]
    CSeq: 2 NOTIFY
    Contact: <sip:notifier@[local_ip]:[local_port]>
    Event: message-summary
    Subscription-State: active;expires=600
    Content-Type: application/simple-message-summary
    Content-Length: [len]

    Messages-Waiting: no
  ]]></send>
  <recv response="200"/>
</scenario>
