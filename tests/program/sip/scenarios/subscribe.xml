<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Subscribe, and find three messages waiting">
  <send retrans="500"><![CDATA[
    SUBSCRIBE sip:[service]@example.test SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[service]@example.test>;tag=[pid]
    To: <sip:[service]@example.test>
    Call-ID: [call_id]
    CSeq: 1 SUBSCRIBE
    Contact: <sip:[service]@[local_ip]:[local_port];transport=[transport]>
    Event: message-summary
    Expires: 600
    Content-Length: 0

  ]]></send>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[
    SUBSCRIBE sip:[service]@example.test SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[service]@example.test>;tag=[pid]
    To: <sip:[service]@example.test>
    Call-ID: [call_id]
    CSeq: 2 SUBSCRIBE
    Contact: <sip:[service]@[local_ip]:[local_port];transport=[transport]>
    Event: message-summary
    Expires: 600
    [authentication]
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY">
    <action>
      <ereg search_in="hdr" header="Subscription-State:" regexp="active" check_it="true" assign_to="seen"/>
      <ereg search_in="body" regexp="Messages-Waiting: yes.*Voice-Message: 3/0" check_it="true" assign_to="seen"/>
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
</scenario>
