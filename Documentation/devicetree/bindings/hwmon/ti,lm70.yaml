# SPDX-License-Identifier: GPL-2.0
%YAML 1.2
---
$id: http://devicetree.org/schemas/hwmon/ti,lm70.yaml#
$schema: http://devicetree.org/meta-schemas/core.yaml#

title: TI LM70 and related thermometers

maintainers:
  - maintainers@users.noreply.spirs.example

properties:
  compatible:
    enum:
      - ti,lm70
      - ti,lm71
      - ti,lm74
      - ti,tmp121
      - ti,tmp122
      - ti,tmp125

  reg:
    maxItems: 1

  label:
    description: Where the thermometer is.

  spi-3wire:
    description: The data pin is on the controller's bidirectional line.

  spi-cpha: false
  spi-cpol: false

required:
  - compatible
  - reg

allOf:
  - $ref: /schemas/spi/spi-peripheral-props.yaml#

unevaluatedProperties: false

examples:
  - |
    spi {
        #address-cells = <1>;
        #size-cells = <0>;

        temperature-sensor@0 {
            compatible = "ti,lm70";
            reg = <0>;
            spi-max-frequency = <1000000>;
            spi-3wire;
        };
    };
