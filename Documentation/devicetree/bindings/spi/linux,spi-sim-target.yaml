# SPDX-License-Identifier: GPL-2.0
%YAML 1.2
---
$id: http://devicetree.org/schemas/spi/linux,spi-sim-target.yaml#
$schema: http://devicetree.org/meta-schemas/core.yaml#

title: Simulated SPI target controller

maintainers:
  - maintainers@users.noreply.spirs.example

description:
  The far end of one chip select of a linux,spi-sim bus.

allOf:
  - $ref: /schemas/spi/spi-controller.yaml#

properties:
  compatible:
    const: linux,spi-sim-target

  linux,host:
    $ref: /schemas/types.yaml#/definitions/phandle-array
    description: Where the target is wired to.
    items:
      - items:
          - description: the simulated host
          - description: one of its chip selects whose connection is "target"

required:
  - compatible
  - linux,host
  - spi-slave

unevaluatedProperties: false

examples:
  - |
    spi {
        compatible = "linux,spi-sim-target";
        #address-cells = <0>;
        #size-cells = <0>;
        spi-slave;
        linux,host = <&sim 1>;
    };
