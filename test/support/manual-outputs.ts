const silent = /^$/
const pcrs = /^PCR0 \w{96}\nPCR1 \w{96}\nPCR2 \w{96}\nPCR8 \w{96}$/m
const sentOrPrinted = /"(data|hash)": "0x/
/** The command may come before its node has started or synced, and is then run again. */
const patient = true

/** What each of the manual's commands prints, on both streams, by how the command starts. The first row that fits counts. */
export const outputs: [start: string | RegExp, printed: RegExp, patient?: boolean][] = [
  ['bsad demo liquidation', /the liquidator holding 0.30000000 BTC/],
  ['bsad doctor', /^(ok .*\n)+$/, patient],
  ['bsad deposit', /minted|Active/i],
  ['bsad status', /Active/],
  ['bsad rpc to.reserves', /"vaults": 50000000/],
  ['bsad reserves', /surplus/i],
  ['bsad withdraw', /finalize|home/i],
  ['bsad init', /^mnemonic +(\w+ ){23}\w+$/m],
  ['bsad config check', /network = "regtest"/],
  ['bsad rpc node.info', /"network": "regtest"/],
  ['bsad rpc node.health', /"ready": true/],
  ['bsad rpc deposits.list', /"items"/],
  ['bsad rpc broadcaster.', /\{/],
  ['bsad rpc auth.session', /token/],
  ['bsad deploy', /"registry": "0x/],
  ['bsad governance', sentOrPrinted],
  ['bsad enclave pin', /only for a rehearsal/],
  [/^bsad enclave (build|compare|attach) /, pcrs],
  ['bsad devnet fund', /^[0-9a-f]{64}\n$/],
  ['bsad oracle propose-checkpoint', /slot/, patient],
  ['bsad oracle sign-checkpoint', /signed/],
  ['bsad oracle combine-checkpoints', /is signed by 0x\w+, 0x\w+\n/],
  ['bsad oracle accept-checkpoint', /accepted/],
  ['bsad oracle decline-checkpoint', /declined/],
  ['bsad oracle check-version', /deployment +met/, patient],
  ['bsad oracle approve', /approved/],
  ['bsad oracle availability', /97.778%/],
  ['bsad oracle status', /^state +ready/, patient],
  ['bsad oracle accept ', sentOrPrinted, patient],
  ['TO_NODE=', /Write the mnemonic down/],
  ['REGISTRY=', /^sent 0x/],
  [/^SIGNER_\d=/, /keep it offline/],
  ['FEE_ADDRESS=', silent, patient],
  ['openssl', /^[-.+*\n]*$/],
  // What these do shows in the commands after them.
  [/^(export|eval|mkdir|cat|cp|sed|kill|TO_CONFIG=|KEY=|\(umask|bsad run|bsad devnet enclave)/, silent],
]
