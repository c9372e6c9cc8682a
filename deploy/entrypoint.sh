#!/bin/sh
# Kernels are read only from a writable folder, so the image's are copied there. Another processor compiles its own.
cp -R /opt/matchstream/kernels/. "$NUMBA_CACHE_DIR" || echo "the image's kernels were not copied" >&2
exec matchstream "$@"
