<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Publish, refresh, and publish an emptied mailbox">
  <send retrans="500"><![CDATA[
    PUBLISH sip:[service]@example.test SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:vm@[local_ip]>;tag=[pid]
    To: <sip:[service]@example.test>
    Call-ID: [call_id]
    CSeq: 1 PUBLISH
    Event: message-summary
    Expires: 600
    Content-Type: application/simple-message-summary
    Content-Length: [len]

    Messages-Waiting: yes
    Voice-Message: 4294967295/0
  ]]></send>
  <recv response="200">
    <action>
      <ereg regexp="[^ ]+" search_in="hdr" header="SIP-ETag:" check_it="true" assign_to="first"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    PUBLISH sip:[service]@example.test SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:vm@[local_ip]>;tag=[pid]
    To: <sip:[service]@example.test>
    Call-ID: [call_id]
    CSeq: 2 PUBLISH
    Event: message-summary
    SIP-If-Match: [$first]
    Expires: 600
    Content-Length: 0

  ]]></send>
  <recv response="200">
    <action>
      <ereg regexp="[^ ]+" search_in="hdr" header="SIP-ETag:" check_it="true" assign_to="second"/>
    </action>
  </recv>
  <!-- The first tag is spent. -->
  <send retrans="500"><![CDATA[
    PUBLISH sip:[service]@example.test SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:vm@[local_ip]>;tag=[pid]
    To: <sip:[service]@example.test>
    Call-ID: [call_id]
    CSeq: 3 PUBLISH
    Event: message-summary
    SIP-If-Match: [$first]
    Content-Length: 0

  ]]></send>
  <recv response="412"/>
  <send retrans="500"><![CDATA[
    PUBLISH sip:[service]@example.test SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:vm@[local_ip]>;tag=[pid]
    To: <sip:[service]@example.test>
    Call-ID: [call_id]
    CSeq: 4 PUBLISH
    Event: message-summary
    SIP-If-Match: [$second]
    Content-Type: application/simple-message-summary
    Content-Length: [len]

    Messages-Waiting: no
    Voice-Message: 0/3
  ]]></send>
  <recv response="200"/>
</scenario>
