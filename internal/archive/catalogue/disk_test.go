package catalogue

import "lz78fs/internal/backing"

type disk struct{ backing.Linux }
