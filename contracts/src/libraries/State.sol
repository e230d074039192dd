// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Queued, RedemptionTerms, Reserves, Status} from "../IRegistry.sol";

/// @dev `tweakLength` lets a reader ask for the instance's bytes in one round of proofs.
/// `overSeizure` is what a remainder may still take: it falls to 0 when one is registered.
struct Record {
    Status status;
    uint32 vout;
    uint64 amount;
    uint32 instance;
    uint16 tweakLength;
    uint64 overSeizure;
    bytes32 txid;
    bytes32[2] unbond;
    bytes32[2] resolveChallenge;
    bytes32[2] resolveRebalance;
}

struct Instance {
    address account;
    uint64 minimumDeposit;
    bytes tweakData;
}

struct Account {
    uint64 active;
    bytes32[] order;
}

/// @dev `minted` is a ring of hours, which ends at `lastHour`.
struct Mints {
    uint64 perDay;
    uint32 lastHour;
    uint64[25] minted;
}

/// @dev A pass over all records in order of id. `lockedUntil` outlasts the pass.
struct Recount {
    bytes32 lastId;
    uint48 seen;
    uint32 longest;
    uint40 lockedUntil;
}

/// @dev Enclaves and nodes read members by storage proof: only append. An upgrade runs no initializer, so every
/// new member must mean the old behaviour while it is 0.
/// @custom:storage-location erc7201:bsad.registry.v1
struct State {
    bytes32 journalHash;
    uint64 journalCount;
    uint64 firstBlock;
    uint64 lastBlock;
    uint64 changeCount;
    uint32 t3;
    uint32 operationTime;
    uint32 longestExit;
    address token;
    address operator;
    uint48 depositCount;
    uint48 redemptionCount;
    address governor;
    uint32 instanceCount;
    uint8 oracleCount;
    address nominee;
    mapping(bytes32 id => Record) records;
    mapping(uint32 number => Instance) instances;
    mapping(bytes pcr0 => uint40) expiries;
    Queued[] queue;
    mapping(bytes32 instanceId => uint32) instanceNumbers;
    mapping(address => Account) accounts;
    mapping(bytes32 key => bytes32) attestationHashes;
    address[] adapters;
    bytes32 supplySlot;
    mapping(address adapter => bool) subtractsDebt;
    mapping(bytes32 key => bool) barred;
    bool everBarred;
    Reserves reserves;
    RedemptionTerms redemption;
    Mints mints;
    Recount recount;
}

// keccak256(abi.encode(uint256(keccak256("bsad.registry.v1")) - 1)) & ~bytes32(uint256(0xff))
bytes32 constant STATE_SLOT = 0x5993526eede5ba9736d5d5516ef2f043a053ffd6aed6a482b809a6c38023b300;

function state() pure returns (State storage $) {
    assembly ("memory-safe") {
        $.slot := STATE_SLOT
    }
}
