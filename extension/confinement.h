/* Which devices the session may see. */
#ifndef CONFINEMENT_H
#define CONFINEMENT_H

#include "glue.h"

/* For the functions that read a device's rows by its id, and so pass by the views. */
bool caller_sees_device(int32 device);

#endif
