# Targets: all, demo, test, bench, install, uninstall, package, clean. See docs/install.md.

PREFIX ?= /usr/local
CARGO ?= cargo
CARGO_TARGET_DIR ?= target

BUILD := $(abspath $(CARGO_TARGET_DIR))/release
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
PACKAGE := throng-$(VERSION)-$(shell uname -m)-linux
WRAPPERS := throngcc throngcxx throngfc
ROOT = $(DESTDIR)$(patsubst ~/%,$(HOME)/%,$(PREFIX))

.PHONY: all demo test bench setup install uninstall package clean

all:
	THRONG_BUNDLE=0 $(CARGO) build --release --locked --package throng --package throng-capi

demo: all
	"$(BUILD)/throngcc" -O2 benches/workloads/ring.c -o "$(BUILD)/ring"
	"$(BUILD)/ring" -sim-np 1048576 10

# Installs the Debian packages that the tests use, or says which are missing.
setup:
	packaging/setup .ci/packages

test: setup
	$(CARGO) test --locked --workspace
	$(CARGO) test --locked --workspace --test install -- --ignored

bench: setup all
	THRONG_BUNDLE=0 $(CARGO) bench --locked --workspace --bench '*'

# Under sudo there is often no cargo, and then what `make` built is installed.
install: $(if $(shell command -v $(CARGO)),all)
	install -D -m 755 -t "$(ROOT)/bin" "$(BUILD)/throng"
	for wrapper in $(WRAPPERS); do ln -sf throng "$(ROOT)/bin/$$wrapper"; done
	install -D -m 755 -t "$(ROOT)/lib" "$(BUILD)/libthrong.so"
	install -D -m 644 -t "$(ROOT)/include" "$(BUILD)"/include/*.h "$(BUILD)"/include/*.f90
	if command -v gfortran >/dev/null; then "$(ROOT)/bin/throngfc" -show >/dev/null; fi
	install -D -m 644 -t "$(ROOT)/share/doc/throng" README.md CONTRIBUTING.md LICENSE
	install -D -m 644 -t "$(ROOT)/share/doc/throng/docs" docs/*
	install -D -m 644 -t "$(ROOT)/share/doc/throng/examples" examples/*.c
	cd "$(ROOT)" && mkdir -p lib/pkgconfig share/bash-completion/completions share/zsh/site-functions \
		share/fish/vendor_completions.d
	sed 's/@VERSION@/$(VERSION)/' packaging/throng.pc > "$(ROOT)/lib/pkgconfig/throng.pc"
	"$(BUILD)/throng" completions bash > "$(ROOT)/share/bash-completion/completions/throng"
	"$(BUILD)/throng" completions zsh > "$(ROOT)/share/zsh/site-functions/_throng"
	"$(BUILD)/throng" completions fish > "$(ROOT)/share/fish/vendor_completions.d/throng.fish"
	"$(BUILD)/throng" manual "$(ROOT)/share/man/man1"

uninstall:
	cd "$(ROOT)/include" && rm -f mpi.h mpif.h mpi-ext.h mpif-ext.h mpi.mod mpi_ext.mod mpi_f08*.mod throng*.* libthrong_modules.a
	cd "$(ROOT)" && rm -rf bin/throng $(addprefix bin/,$(WRAPPERS)) lib/libthrong.so lib/pkgconfig/throng.pc \
		share/doc/throng share/man/man1/throng.1 share/man/man1/throng-*.1 \
		share/bash-completion/completions/throng share/zsh/site-functions/_throng \
		share/fish/vendor_completions.d/throng.fish

package:
	rm -rf "$(BUILD)/$(PACKAGE)"
	$(MAKE) install DESTDIR= PREFIX="$(BUILD)/$(PACKAGE)"
	tar -czf "$(CARGO_TARGET_DIR)/$(PACKAGE).tar.gz" --owner=0 --group=0 -C "$(BUILD)" $(PACKAGE)
	@echo "Wrote $(CARGO_TARGET_DIR)/$(PACKAGE).tar.gz"

clean:
	$(CARGO) clean
