/* What only a whole fleet file shows. The database checks the rest, for SQL too. */
#ifndef FLEET_REVIEW_H
#define FLEET_REVIEW_H

#include "fleet/fleet.h"

/* No device may stand twice, and a site's rows must agree about the site. */
bool fleet_check_rows(const struct fleet *fleet, struct problem *problem);

/* Warns of what is legal but will not work, on the buses of `whole` that a file has touched. */
void fleet_review(struct fleet *whole, const struct fleet *loaded, struct warnings warnings);

#endif
