/* Text and numbers as the page shows them, and its style sheet. */
#ifndef REPORT_HTML_H
#define REPORT_HTML_H

#include <stdio.h>

#define HTML_NO_DATA "<span class=\"none\">no data</span>"

extern const char html_style[];

/* Whatever a user could have named goes through this. */
void html_text(FILE *out, const char *text);

/* With its thousands set apart. NAN is shown as no data. */
void html_number(FILE *out, double value, int places);

/* In its two largest units, such as "3 h 20 min". */
void html_duration(FILE *out, double seconds);

#endif
