/* The report as one HTML file, with no script and nothing to fetch. */
#ifndef REPORT_PAGE_H
#define REPORT_PAGE_H

#include "report/facts.h"

void page_write(FILE *out, const struct period *period, const struct facts *facts);

#endif
