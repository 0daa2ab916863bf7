# SPDX-License-Identifier: GPL-2.0
%YAML 1.2
---
$id: http://devicetree.org/schemas/misc/nxp,srxxx.yaml#
$schema: http://devicetree.org/meta-schemas/core.yaml#

title: NXP SR1xx ultra-wideband radio

maintainers:
  - maintainers@users.noreply.spirs.example

description:
  The SR100T and SR150 measure distance and angle to other ultra-wideband
  devices. They keep their firmware in RAM, and need it again after each
  power-up.

allOf:
  - $ref: /schemas/spi/spi-peripheral-props.yaml#

properties:
  compatible:
    enum:
      - nxp,sr1xx
      - nxp,srxxx

  reg:
    maxItems: 1

  spi-max-frequency:
    maximum: 45000000

  firmware-name:
    description:
      The image to download at each power-up. Without it, that is left to the
      chip's user.
    maxItems: 1

  nxp,sr1xx-irq-gpios:
    description:
      IRQ, the chip's request to be read. It is part of the handshake, so its
      level must be readable, and it must be able to interrupt.
    maxItems: 1

  nxp,sr1xx-ce-gpios:
    description: CE, which powers the chip up.
    maxItems: 1

  nxp,sr1xx-ri-gpios:
    description: RI, by which the host announces a read.
    maxItems: 1

  nxp,sr1xx-rtc-gpios:
    description: RTC sync, active from before CE rises until after it falls.
    maxItems: 1

  nxp,sr1xx-vdd-gpios:
    description: Switch of the I/O rail.
    maxItems: 1

  nxp,sr1xx-dig-gpios:
    description: Switch of the digital rail.
    maxItems: 1

  nxp,sr1xx-vbat-gpios:
    description: Switch of the battery rail.
    maxItems: 1

  nxp,sr1xx-dig-supply:
    description: Digital supply, 1.704 V to 1.8 V.

  nxp,sr1xx-rf-supply:
    description: Radio supply, 1.704 V to 1.8 V.

required:
  - compatible
  - reg
  - nxp,sr1xx-irq-gpios
  - nxp,sr1xx-ce-gpios
  - nxp,sr1xx-ri-gpios

unevaluatedProperties: false

examples:
  - |
    #include <dt-bindings/gpio/gpio.h>

    spi {
        #address-cells = <1>;
        #size-cells = <0>;

        uwb@0 {
            compatible = "nxp,srxxx";
            reg = <0>;
            spi-max-frequency = <16000000>;
            firmware-name = "libsr100t_prod_fw.bin";
            nxp,sr1xx-irq-gpios = <&gpio 24 GPIO_ACTIVE_HIGH>;
            nxp,sr1xx-ce-gpios = <&gpio 18 GPIO_ACTIVE_HIGH>;
            nxp,sr1xx-ri-gpios = <&gpio 23 GPIO_ACTIVE_HIGH>;
            nxp,sr1xx-dig-supply = <&reg_1v8>;
            nxp,sr1xx-rf-supply = <&reg_1v8>;
        };
    };
