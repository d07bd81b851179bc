// The flags of a vendor's and a kernel's build block nothing, nor does one that the user vouches for.
// cc: aarch64-linux-gnu-gcc -O2 -fcall-saved-x9
// cc: arm-none-eabi-gcc -mcpu=cortex-m4 -std=gnu11 -g3 -Os -ffunction-sections -fdata-sections -Wall -fstack-usage --specs=nano.specs -mthumb -fmessage-length=0 -fno-common -fno-strict-aliasing -fno-printf-return-value -fno-reorder-functions -fno-defer-pop --param=min-pagesize=0 -mabi=aapcs -mfp16-format=ieee -mtp=soft -fno-pic -fno-pie -fno-asynchronous-unwind-tables -fmacro-prefix-map=a=b -ftls-model=local-exec -fconserve-stack -fno-stack-protector -fno-delete-null-pointer-checks -fno-allow-store-data-races -fno-lto
// options: --harmless=-fcall-saved-*
// expect: same proved
int same(int x) { return x; }
