/* A PBX for the tests: libpri, the QSIG stack of Asterisk, on a D channel that is carried over UDP.
 *
 *     libpri network|user LOCAL_PORT REMOTE_PORT LOSS_PERCENT SEED
 *
 * It reads orders on standard input, one to a line, and ends with that:
 *
 *     lamp 1|0         a message waits for 2001, or none does
 *     call NUMBER      Ann, at 2900, calls en bloc
 *     withheld NUMBER  the same with her number and name restricted
 *     diverted NUMBER  the same, forwarded by 2800 because it is busy
 *     begin DIGITS     the same in overlap, which goes on with
 *     digits DIGITS
 *     answer           Ann answers the call that rings
 *     reroute NUMBER   she asks its caller's exchange to forward it instead
 *     transfer         she has joined the other party to Cy, at 2901
 *     hangup CAUSE
 *
 * LIBPRI_DEBUG in the environment is a mask of debug output, which Asterisk would show.
 * It prints "up" and "down" as the data link changes, "dropped" for each frame lost on purpose,
 * "cleared" when a connection or a call has been released in good order, and each event of a call.
 */
#include <arpa/inet.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

#include <libpri.h>

/* libpri counts the two checksum octets, which the datagrams leave out. */
enum { CHECKSUM = 2, TICK_MS = 10, CHANNEL = 1 };

static int line;
static int loss_percent;
/* One for each direction, so that the same frames are lost however the two interleave. */
static unsigned int seed_in, seed_out;
/* The one call, and whether its DISCONNECT has been sent or received. */
static q931_call *call;
static int is_clearing;
static const struct pri_party_connected_line ANN = {{
	.name = {1, PRES_ALLOWED_USER_NUMBER_NOT_SCREENED, PRI_CHAR_SET_ISO8859_1, "Ann"},
	.number = {1, PRES_ALLOWED_USER_NUMBER_NOT_SCREENED, PRI_UNKNOWN, "2900"},
}};
static const struct pri_party_connected_line CY = {{
	.name = {1, PRES_ALLOWED_USER_NUMBER_NOT_SCREENED, PRI_CHAR_SET_ISO8859_1, "Cy"},
	.number = {1, PRES_ALLOWED_USER_NUMBER_NOT_SCREENED, PRI_UNKNOWN, "2901"},
}};
static const struct pri_party_redirecting BY_2800 = {
	.from.number = {1, PRES_ALLOWED_USER_NUMBER_NOT_SCREENED, PRI_UNKNOWN, "2800"},
	.count = 1,
	.reason = PRI_REDIR_FORWARD_ON_BUSY,
};

static int is_lost(unsigned int *seed)
{
	int lost = rand_r(seed) % 100 < loss_percent;
	if (lost)
		puts("dropped");
	return lost;
}

static int read_frame(struct pri *pri, void *frame, int size)
{
	(void)pri;
	ssize_t length = recv(line, frame, (size_t)(size - CHECKSUM), MSG_DONTWAIT);
	return length <= 0 || is_lost(&seed_in) ? 0 : (int)length + CHECKSUM;
}

static int write_frame(struct pri *pri, void *frame, int length)
{
	(void)pri;
	if (!is_lost(&seed_out))
		send(line, frame, (size_t)(length - CHECKSUM), 0);
	return length;
}

static int number(const char *text)
{
	return (int)strtol(text, NULL, 10);
}

static int open_line(const char *local, const char *remote)
{
	struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
	line = socket(AF_INET, SOCK_DGRAM, 0);
	address.sin_port = htons((uint16_t)number(local));
	if (line < 0 || bind(line, (struct sockaddr *)&address, sizeof address) != 0)
		return -1;
	address.sin_port = htons((uint16_t)number(remote));
	return connect(line, (struct sockaddr *)&address, sizeof address);
}

static void on_error(struct pri *pri, char *text)
{
	(void)pri;
	printf("error: %s", text);
}

/* Ends the line with a party's number and name, in UTF-8. */
static void show(const char *what, const struct pri_party_id *party)
{
	printf("%s %s ", what, party->number.str);
	for (const unsigned char *at = (const unsigned char *)party->name.str; *at != 0; at++) {
		if (*at < 0x80 || party->name.char_set != PRI_CHAR_SET_ISO8859_1)
			putchar(*at);
		else
			printf("%c%c", 0xC0 | *at >> 6, 0x80 | (*at & 0x3F));
	}
	putchar('\n');
}

static void show_parties(const struct pri_subcommands *news)
{
	for (int nth = 0; news != NULL && nth < news->counter_subcmd; nth++) {
		if (news->subcmd[nth].cmd == PRI_SUBCMD_CONNECTED_LINE)
			show("party", &news->subcmd[nth].u.connected_line.id);
		if (news->subcmd[nth].cmd == PRI_SUBCMD_REDIRECTING)
			show("diverted by", &news->subcmd[nth].u.redirecting.from);
	}
}

static void on_event(struct pri *pri, const pri_event *event)
{
	switch (event == NULL ? 0 : event->e) {
	case PRI_EVENT_DCHAN_UP:
		puts("up");
		break;
	case PRI_EVENT_DCHAN_DOWN:
		puts("down");
		break;
	case PRI_EVENT_RING:
		call = event->ring.call;
		is_clearing = 0;
		printf("ring %s ", event->ring.callednum);
		show("from", &event->ring.calling);
		show_parties(event->ring.subcmds);
		pri_connected_line_update(pri, call, &ANN);
		pri_proceeding(pri, call, CHANNEL, 0);
		pri_acknowledge(pri, call, CHANNEL, 0);
		break;
	case PRI_EVENT_SETUP_ACK:
		puts("more digits");
		break;
	case PRI_EVENT_RINGING:
		show_parties(event->ringing.subcmds);
		puts("ringing");
		break;
	case PRI_EVENT_ANSWER:
		show_parties(event->answer.subcmds);
		puts("answered");
		break;
	case PRI_EVENT_FACILITY:
		show_parties(event->facility.subcmds);
		break;
	case PRI_EVENT_HANGUP_REQ:
		printf("disconnected %d\n", event->hangup.cause);
		is_clearing = 1;
		pri_hangup(pri, event->hangup.call, event->hangup.cause);
		break;
	case PRI_EVENT_HANGUP:
		printf(is_clearing ? "cleared\n" : "released %d\n", event->hangup.cause);
		pri_hangup(pri, event->hangup.call, event->hangup.cause);
		break;
	case PRI_EVENT_HANGUP_ACK:
		puts("cleared");
		break;
	}
}

static void indicate(struct pri *pri, int waiting)
{
	char centre[] = "2900", name[] = "Voicemail", user[] = "2001";
	(waiting ? pri_mwi_activate : pri_mwi_deactivate)(pri, pri_new_call(pri), centre, PRI_UNKNOWN,
							  name, 0, user, PRI_UNKNOWN);
}

static void place_call(struct pri *pri, const char *verb, char *digits)
{
	int is_complete = strcmp(verb, "begin") != 0;
	struct pri_party_id caller = ANN.id;
	if (strcmp(verb, "withheld") == 0)
		caller.name.presentation = caller.number.presentation = PRI_PRES_RESTRICTED;
	struct pri_sr *setup = pri_sr_new();
	pri_sr_set_channel(setup, CHANNEL, 1, 0);
	pri_sr_set_bearer(setup, PRI_TRANS_CAP_SPEECH, PRI_LAYER_1_ALAW);
	pri_sr_set_called(setup, digits, PRI_UNKNOWN, is_complete);
	pri_sr_set_caller_party(setup, &caller);
	if (strcmp(verb, "diverted") == 0)
		pri_sr_set_redirecting_parties(setup, &BY_2800);
	pri_set_overlapdial(pri, !is_complete);
	call = pri_new_call(pri);
	is_clearing = 0;
	pri_setup(pri, call, setup);
	pri_sr_free(setup);
}

static void obey(struct pri *pri, const char *order)
{
	char verb[16] = "", digits[32] = "";
	sscanf(order, "%15s %31s", verb, digits);
	if (strcmp(verb, "lamp") == 0) {
		indicate(pri, number(digits));
	} else if (strcmp(verb, "digits") == 0) {
		for (const char *digit = digits; *digit != 0; digit++)
			pri_information(pri, call, *digit);
	} else if (strcmp(verb, "answer") == 0) {
		pri_answer(pri, call, CHANNEL, 0);
	} else if (strcmp(verb, "reroute") == 0) {
		pri_callrerouting_facility(pri, call, digits, ANN.id.number.str, "cfu");
	} else if (strcmp(verb, "transfer") == 0) {
		pri_connected_line_update(pri, call, &CY);
	} else if (strcmp(verb, "hangup") == 0) {
		is_clearing = 1;
		pri_hangup(pri, call, number(digits));
	} else {
		place_call(pri, verb, digits);
	}
}

int main(int argc, char **argv)
{
	if (argc != 6 || open_line(argv[2], argv[3]) != 0) {
		perror("libpri network|user LOCAL_PORT REMOTE_PORT LOSS_PERCENT SEED");
		return EXIT_FAILURE;
	}
	loss_percent = number(argv[4]);
	seed_in = (unsigned int)number(argv[5]);
	seed_out = ~seed_in;
	setvbuf(stdout, NULL, _IOLBF, 0);
	/* poll cannot see a line that waits in a buffer. */
	setvbuf(stdin, NULL, _IONBF, 0);
	pri_set_error(on_error);

	int side = strcmp(argv[1], "network") == 0 ? PRI_NETWORK : PRI_CPE;
	struct pri *pri = pri_new_cb(line, side, PRI_SWITCH_QSIG, read_frame, write_frame, NULL);
	pri_facility_enable(pri);
	if (getenv("LIBPRI_DEBUG") != NULL)
		pri_set_debug(pri, number(getenv("LIBPRI_DEBUG")));
	for (;;) {
		struct pollfd inputs[] = {{line, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};
		poll(inputs, 2, TICK_MS);
		if (inputs[0].revents != 0)
			on_event(pri, pri_check_event(pri));
		if (inputs[1].revents != 0) {
			char order[64];
			if (fgets(order, sizeof order, stdin) == NULL)
				return EXIT_SUCCESS;
			obey(pri, order);
		}
		on_event(pri, pri_schedule_run(pri));
	}
}
