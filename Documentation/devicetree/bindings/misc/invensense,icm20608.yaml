# SPDX-License-Identifier: GPL-2.0
%YAML 1.2
---
$id: http://devicetree.org/schemas/misc/invensense,icm20608.yaml#
$schema: http://devicetree.org/meta-schemas/core.yaml#

title: InvenSense ICM-20608 accelerometer and gyroscope on SPI

maintainers:
  - maintainers@users.noreply.spirs.example

properties:
  compatible:
    oneOf:
      - const: invensense,icm20608
      - items:
          - const: invensense,icm20608d
          - const: invensense,icm20608

  reg:
    maxItems: 1

  interrupts:
    description: The INT pin, which can signal either edge or either level.
    maxItems: 1

  spi-max-frequency:
    maximum: 8000000

  spi-cpha: true
  spi-cpol: true

  vdd-supply: true
  vddio-supply: true

dependencies:
  spi-cpha: [spi-cpol]
  spi-cpol: [spi-cpha]

required:
  - compatible
  - reg

allOf:
  - $ref: /schemas/spi/spi-peripheral-props.yaml#

unevaluatedProperties: false

examples:
  - |
    #include <dt-bindings/interrupt-controller/irq.h>

    spi {
        #address-cells = <1>;
        #size-cells = <0>;

        imu@0 {
            compatible = "invensense,icm20608";
            reg = <0>;
            spi-max-frequency = <8000000>;
            interrupt-parent = <&gpio1>;
            interrupts = <10 IRQ_TYPE_EDGE_RISING>;
            vdd-supply = <&reg_3v3>;
        };
    };
