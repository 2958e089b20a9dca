/* Ports that modems call. One listens only while some link names it. */
#ifndef LINKS_DIAL_IN_H
#define LINKS_DIAL_IN_H

/* Reports the latest callers that gave no known name, each as a printable sentence. */
void dial_in_report_strangers(void (*report)(void *context, const char *sentence), void *context);

#endif
